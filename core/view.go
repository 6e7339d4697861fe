package core

import (
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// View says how one client sees a run.
type View struct {
	// Encoder makes the dialect's encoder. It may be called more than once.
	Encoder func(*event.Run) event.Encoder
	// After is the sequence number of the last frame that the client has.
	After int64
	// Shaped merges deltas to 10 a second, and shows only what is stored.
	Shaped bool
	// InOrder keeps bookkeeping from overtaking merged deltas, for a dialect in which it frames them.
	InOrder bool
	// Lossy lets a client that lags lose reasoning, and then text.
	Lossy bool
	// Summary fills in [event.Run.Summary] for the ending.
	Summary bool
	// TurnOnly lets the summary lack the earlier turns, which in a long session saves reading them.
	TurnOnly bool
	// Snapshot stops at what the log holds now, and does not keep the run watched.
	Snapshot bool
	// OnEnd, if set, is called in place of [Client.Close] when the response is
	// complete, or in place of [Client.Abort] when it cannot be completed here.
	OnEnd func(complete bool)
}

// Client is the connection that a watcher writes to. Its methods are goroutine-safe.
// The built-in ones share the bytes of a large frame that waits. One that keeps
// copies of its own says how many, with the method FrameCopies() int.
type Client interface {
	// Send copies a frame and never blocks.
	Send(frame *event.Frame)
	// TryFlush sends what it can without waiting, and reports whether nothing is left.
	TryFlush() bool
	// Flush sends everything, or fails when the client is gone or stalled.
	Flush() error
	Close()
	Abort()
}

// A client lags by the time that its connection has blocked since it last
// caught up, and by the bytes logged since it came that it has not read. Both
// must be large, so that neither a burst nor a hiccup costs it anything.
const (
	reasoningLagTime  = 250 * time.Millisecond
	reasoningLagBytes = 256 << 10
	textLagTime       = 500 * time.Millisecond
	textLagBytes      = 2 << 20
)

// projection turns a log into one client's frames.
type projection struct {
	client                   Client
	encoder                  event.Encoder
	onFrame                  func(*event.Frame)
	dropped, sent, unflushed int64
	kind                     event.Kind
	dropReasoning, dropText  bool

	// renumber makes the ending follow a cursor that is past it.
	renumber bool
	// closed is true once the response is complete, and sawEnding if the run is.
	closed, sawEnding bool
	// skipping is true until the response that ends with the prompts before an alias.
	skipping bool
	prompts  int

	view   View
	run    event.Run
	shaper shaper
	info   RunInfo
}

func (p *projection) reset() {
	p.run = event.Run{ID: p.info.ID, Session: p.info.Session, Summary: p.run.Summary}
	p.encoder, p.onFrame = p.view.Encoder(&p.run), p.frame
	p.shaper = shaper{out: p.encode}
	p.skipping, p.prompts, p.closed, p.sawEnding = p.info.Prompts > 0, 0, false, false
}

func (p *projection) take(e *event.Event) {
	if p.view.Shaped {
		if e.Kind == event.Bookkeeping && p.view.InOrder && p.run.Native {
			p.shaper.reach(e.Time)
			p.shaper.flush()
		}
		p.shaper.take(e)
	} else {
		p.encode(e)
	}
}

func (p *projection) encode(e *event.Event) {
	if p.closed {
		return
	}
	p.kind = e.Kind
	if e.Kind == event.Prompt {
		p.prompts++
	}
	if e.Kind.Ends() {
		p.prepareEnding(e)
	}
	if closes := p.encoder.Encode(e, p.onFrame); closes || e.Kind.Ends() {
		// A response that lies wholly before the cursor is one that the client has had.
		p.closed = e.Kind.Ends() || !p.skipping && p.run.Seq >= p.view.After
		p.skipping = p.skipping && p.prompts < p.info.Prompts
	}
}

// prepareEnding allows for a cursor in a tail that a crash lost. The ending
// then takes the numbers after the cursor, so that the client still gets it.
func (p *projection) prepareEnding(e *event.Event) {
	p.sawEnding, p.skipping = true, false
	if p.renumber || e.Is(event.FieldOrigin, originTakeover) || e.Kind == event.Error && e.Is(event.FieldCode, event.CodeInterrupted) {
		p.run.Seq = max(p.run.Seq, p.view.After)
	}
	if e.Set(event.FieldDropped, nil); p.dropped > 0 {
		e.SetInt(event.FieldDropped, p.dropped)
	}
}

func (p *projection) frame(f *event.Frame) {
	switch {
	case p.skipping || p.run.Seq <= p.view.After:
	case p.kind == event.Reasoning && p.dropReasoning, p.kind == event.Text && p.dropText:
		p.dropped++
	default:
		p.client.Send(f)
		p.sent = p.run.Seq
		p.unflushed += int64(len(f.Data)) + 1
	}
}

func (p *projection) setLag(blocked time.Duration, backlog int64) {
	p.dropReasoning = p.view.Lossy && blocked >= reasoningLagTime && backlog >= reasoningLagBytes
	p.dropText = p.view.Lossy && blocked >= textLagTime && backlog >= textLagBytes
}
