package koder

import (
	"context"
	"errors"
	"io"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/koder"
	"github.com/dragoman/dragoman/upstreams"
)

// planWait is how long a run that awaits approval may take to send its plan.
const planWait = time.Second

var errGap = errors.New(translator.CodeDropped + ": events are missing from its stream")

// reader follows one run over any number of connections. It is the
// [upstreams.Source] of the current one, so that it can end that at a gap.
type reader struct {
	upstreams.Source
	link    *link
	pump    *upstreams.Pump
	decoder *translator.Decoder
	ctx     context.Context

	// A gateway stores what it drops for a slow reader, so a gap is asked for
	// once more, unless that has failed before. refetched is the seq before the last gap.
	refetched int64
	gap       bool
	// openedAt is the cursor that the current connection began with.
	openedAt int64
	// final is the run's state, once the gateway has said that it is over.
	final string
}

func newReader(l *link, sink core.Sink) *reader {
	r := &reader{link: l, decoder: translator.NewDecoder(l.Table), refetched: -1}
	r.pump = upstreams.NewPump(r.decoder, sink, l.see)
	r.pump.Accept = r.accept
	return r
}

func (r *reader) dial(ctx context.Context) (upstreams.Source, error) {
	source, err := r.link.open(ctx, r.link, r.decoder.Last())
	if err != nil {
		return nil, err
	}
	r.Source, r.ctx, r.gap, r.openedAt = source, ctx, false, r.decoder.Last()
	return r, nil
}

func (r *reader) accept(frame *event.Frame) bool {
	if r.pump.Ended() {
		return false
	}
	order := r.decoder.Place(frame)
	if order == translator.AfterGap && r.decoder.Last() != r.refetched && !r.decoder.Lost() {
		r.refetched, r.gap = r.decoder.Last(), true
	}
	return !r.gap && order != translator.Repeat
}

func (r *reader) Next(frame *event.Frame) error {
	if r.gap {
		return errGap
	}
	err := r.next(frame)
	if errors.Is(err, io.EOF) && r.decoder.Last() == r.openedAt {
		if r.endIfOver(); r.pump.Ended() {
			return nil // with no frame, which accept allows for
		}
	}
	return err
}

// WhileReady implements [upstreams.Waiter] for the waits in which Next has nothing to do.
func (r *reader) WhileReady(step func() bool) {
	if waiter, ok := r.Source.(upstreams.Waiter); ok && r.onlyWaits() {
		waiter.WhileReady(func() bool { return step() && r.onlyWaits() })
	}
}

func (r *reader) onlyWaits() bool { return !r.gap && !r.decoder.Holding() }

// next cuts the wait for a plan short, so that the user is asked without one.
func (r *reader) next(frame *event.Frame) error {
	if !r.decoder.Holding() {
		return r.Source.Next(frame)
	}
	source := r.Source
	timer := time.AfterFunc(planWait, func() { _ = source.Close() })
	err := source.Next(frame)
	if !timer.Stop() && err != nil {
		r.decoder.End(r.pump.Emit)
	}
	return err
}

var endings = map[string]event.Kind{
	translator.StateDone: event.Done, translator.StateAborted: event.Cancelled, translator.StateError: event.Error,
}

// endIfOver follows a stream that closed with nothing new. If the run was over
// before that stream opened, its final event will never come.
func (r *reader) endIfOver() {
	if kind, over := endings[r.final]; over {
		r.decoder.End(r.pump.Emit)
		r.pump.Emit(event.New(kind))
		return
	}
	ctx, cancel := context.WithTimeout(r.ctx, 2*time.Second)
	defer cancel()
	r.final = r.link.state(ctx)
}
