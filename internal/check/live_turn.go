package check

import (
	"context"
	"errors"
	"io"
	"net/http"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// turn is one run on a live server, judged as it is read.
type turn struct {
	*stream
	probe       *probe
	id, session string
	// peer is the id of a KDCube connection.
	peer string
	// endedWith is an excerpt of the frame that ended the run.
	endedWith string
	response  *remote.Response
	frames    *sse.Reader
}

func (p *probe) newTurn(session string) *turn {
	t := &turn{stream: newStream(p.report, p.options, p.dialect), probe: p, session: session}
	t.step = p.step
	p.turns = append(p.turns, t)
	return t
}

// attach makes the response to request the turn's source of frames.
func (t *turn) attach(ctx context.Context, request remote.Request) error {
	t.hangUp()
	if request.Header == nil {
		request.Header = http.Header{}
	}
	request.Header.Set("Accept", "text/event-stream")
	response, err := t.probe.remote.Open(ctx, request)
	if err != nil {
		return err
	}
	t.response = response
	if err := response.Err(); err != nil {
		return err
	}
	t.probe.judgeHeaders(response.Header)
	t.framing = &framing{source: response.Body}
	t.frames = sse.NewReader(t.framing, 0)
	return nil
}

func (t *turn) hangUp() {
	if t.response != nil {
		_ = t.response.Close()
	}
}

// read judges frames until enough says so, or the stream ends with an error or io.EOF.
func (t *turn) read(enough func() bool) error {
	var frame event.Frame
	for !enough() {
		if err := t.frames.Next(&frame); err != nil {
			return err
		}
		if t.take(&frame, t.frames.Line()); t.ended() && t.endedWith == "" {
			t.endedWith = t.here().excerpt
		}
	}
	return nil
}

// readFor reads for at most d, and hangs up if that is not enough.
func (t *turn) readFor(d time.Duration, enough func() bool) error {
	response := t.response
	timer := time.AfterFunc(d, func() { _ = response.Close() })
	defer timer.Stop()
	return t.read(enough)
}

func (t *turn) ended() bool   { return t.ending != "" }
func (t *turn) stalled() bool { return t.ended() || t.asking }
func (t *turn) working() bool { return t.stalled() || t.content }

// await reads until enough says so. It reports under rule a stream that stops short of what was expected.
func (t *turn) await(enough func() bool, rule *Rule, expected string) bool {
	err := t.read(enough)
	if err != nil {
		t.flag(rule, "expected %s, but %s", expected, t.probe.explain(err))
	}
	return err == nil
}

// drain judges what follows the ending.
func (t *turn) drain() {
	if t.options.Dialect == "kdcube" {
		// The stream outlives the turn, and a missing status is the judge's to report.
		_ = t.readFor(t.probe.grace(), func() bool { return t.settled })
	} else if err := t.read(func() bool { return false }); !errors.Is(err, io.EOF) {
		t.flag(liveCloses, "expected the response to end after the run, but %s", t.probe.explain(err))
	}
	t.finish()
}

// complete reads the turn to its end, or to a question.
func (t *turn) complete() bool {
	if !t.await(t.stalled, liveTurn, "the run to end") {
		return false
	}
	if t.ended() {
		t.drain()
	}
	return true
}
