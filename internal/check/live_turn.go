package check

import (
	"context"
	"errors"
	"io"
	"net/http"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// turn is one run on a live server, judged as it is read.
type turn struct {
	*stream
	probe *probe
	run   client.Run
	// endedWith is an excerpt of the frame that ended the run.
	endedWith string
	response  *client.Stream
	frames    *sse.Reader
}

func (p *probe) newTurn(session string) *turn {
	t := &turn{stream: newStream(p.report, p.options, p.dialect), probe: p, run: client.Run{Session: session}}
	t.step = p.step
	p.turns = append(p.turns, t)
	return t
}

// send starts the turn and opens its stream. A session that is taken gives a *client.BusyError.
func (t *turn) send(ctx context.Context, prompt string) error {
	c := t.probe.client
	run, stream, err := c.Submit(ctx, t.run.Session, prompt)
	if status := client.StatusOf(err); t.probe.isAGUI() && t.probe.atRoot && c.Endpoint && (status == http.StatusNotFound || status == http.StatusMethodNotAllowed) {
		c.Endpoint = false // the user gave a base URL, so try the usual path
		return t.send(ctx, prompt)
	}
	if err != nil {
		return err
	}
	if t.run = run; c.Dialect == client.KDCube {
		t.conversation = run.Session
	}
	if stream == nil {
		return t.open(ctx, run, "")
	}
	t.attach(stream)
	return nil
}

// resume reads a run again after a sequence number.
func (t *turn) resume(ctx context.Context, run client.Run, after int64) error {
	return t.open(ctx, run, strconv.FormatInt(after, 10))
}

func (t *turn) open(ctx context.Context, run client.Run, cursor string) error {
	t.hangUp()
	stream, err := t.probe.client.Watch(ctx, run, cursor)
	if err == nil {
		t.attach(stream)
	}
	return err
}

// attach makes a response the turn's source of frames.
func (t *turn) attach(response *client.Stream) {
	t.probe.judgeHeaders(response.Header)
	t.response, t.framing = response, &framing{source: response.Body}
	t.frames = sse.NewReader(t.framing, 0)
}

func (t *turn) hangUp() {
	if t.response != nil {
		t.response.Close()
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
	timer := time.AfterFunc(d, t.response.Close)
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
