package table

import (
	"cmp"
	"net/http"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/table"
)

func (r routes) stream(c *downstreams.Call, run core.RunInfo) error {
	table := cmp.Or(r.Table(r.table.Name(), run), r.table) // a run may be older than its client's table
	view := core.View{
		Encoder: func(run *event.Run) event.Encoder { return translator.NewEncoder(table, run) },
		Shaped:  r.Shaped(table.Name(), c.Detail()),
	}
	watch := func(conn downstreams.Conn) func() { return r.Engine.Watch(run, view, conn).Stop }
	switch c.Label(run); r.route.Framing {
	case "ndjson":
		return c.Lines("application/x-ndjson", watch)
	case "text":
		c.SetHeader("X-Content-Type-Options", "nosniff")
		return c.Stream("text/plain; charset=utf-8", watch)
	case "json":
		return r.whole(c, run, table)
	}
	return c.Watch(run, view)
}

// whole answers with the last frame alone, once the response is complete.
func (r routes) whole(c *downstreams.Call, run core.RunInfo, table *mapping.Table) error {
	var last []byte
	var seen *failureSpy
	view := core.View{Encoder: func(run *event.Run) event.Encoder {
		seen = &failureSpy{Encoder: translator.NewEncoder(table, run)}
		return seen
	}}
	if err := r.Read(c.ClientContext(), run, view, func(frame *event.Frame) { last = append(last[:0], frame.Data...) }); err != nil {
		return err
	}
	switch {
	case seen.failure != nil && len(table.Fate(seen.failure.Kind).Frames) == 0:
		return downstreams.Refuse(http.StatusBadGateway, "%s", cmp.Or(seen.failure.Text(event.FieldMessage), "the run was cancelled"))
	case seen.failure != nil:
		c.Status(http.StatusBadGateway)
	case len(last) == 0:
		return c.NoContent()
	}
	return c.Send("application/json", last)
}

// failureSpy notes an ending that is no success.
type failureSpy struct {
	event.Encoder
	failure *event.Event
}

func (s *failureSpy) Encode(e *event.Event, emit func(*event.Frame)) bool {
	if e.Kind == event.Error || e.Kind == event.Cancelled {
		s.failure = e.Clone()
	}
	return s.Encoder.Encode(e, emit)
}
