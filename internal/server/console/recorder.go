package console

import (
	"strconv"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// recorder is an encoder that wraps one encoder of each dialect. It writes one
// record for each event, which keeps the columns in step under a single cursor:
//
//	{"n", "time", "kind", "fields", "rule"?, "frames": [{"dialect", "name", "id", "rule", "data"}]}
//
// A frame's data is a string, so that the page shows the very bytes.
type recorder struct {
	run     *event.Run
	columns []*column
	origins origins
	// lent is what an encoder gets, so that none sees another's changes.
	lent   event.Event
	record event.Frame
}

type column struct {
	run     event.Run
	encoder event.Encoder
	emit    func(*event.Frame)
}

func (con *console) newRecorder(info core.RunInfo, run *event.Run, dialects []plug.Dialect) *recorder {
	r := &recorder{run: run}
	for _, dialect := range dialects {
		col := &column{run: event.Run{ID: run.ID, Session: run.Session}}
		col.encoder = dialect.Encoder(con.Table(dialect.Name, info), &col.run)
		col.emit = func(frame *event.Frame) { r.addFrame(dialect.Name, frame) }
		r.columns = append(r.columns, col)
	}
	return r
}

// Encode closes the response only at the ending, although a prompt closes AG-UI's own.
func (r *recorder) Encode(e *event.Event, emit func(*event.Frame)) bool {
	r.run.Seq++
	b := strconv.AppendInt(append(r.record.Data[:0], `{"n":`...), r.run.Seq, 10)
	b = strconv.AppendInt(append(b, `,"time":`...), e.Time, 10)
	b = jsonscan.AppendQuoted(append(b, `,"kind":`...), e.Kind.String())
	b = e.AppendJSON(append(b, `,"fields":`...))
	if rule := r.origins.ruleOf(e); rule != nil {
		b = append(append(b, `,"rule":`...), rule...)
	}
	r.record.Data = append(b, `,"frames":[`...)
	for _, col := range r.columns {
		col.run.Summary = r.run.Summary
		col.encoder.Encode(r.lent.Borrow(e), col.emit)
	}
	r.record.Data = append(r.record.Data, "]}"...)
	emit(&r.record)
	return e.Kind.Ends()
}

func (r *recorder) addFrame(dialect string, frame *event.Frame) {
	b := r.record.Data
	if b[len(b)-1] != '[' {
		b = append(b, ',')
	}
	b = jsonscan.AppendQuoted(append(b, `{"dialect":`...), dialect)
	b = jsonscan.AppendQuoted(append(b, `,"name":`...), frame.Name)
	b = jsonscan.AppendQuoted(append(b, `,"id":`...), frame.ID)
	b = jsonscan.AppendQuoted(append(b, `,"rule":`...), frame.Rule)
	b = jsonscan.AppendQuoted(append(b, `,"data":`...), frame.Data)
	r.record.Data = append(b, '}')
}
