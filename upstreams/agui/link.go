package agui

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/agui"
	"github.com/dragoman/dragoman/upstreams"
)

// settleTime is how long an agent may take to end its response after the last
// event. Hanging up sooner would look like a cancel, and could cost it a checkpoint.
const settleTime = 500 * time.Millisecond

// perMebibyte is the time that a large request gets on top.
const perMebibyte = 5 * time.Second

// link is one response. After an interrupt the run is parked, and a new link takes the answers.
type link struct {
	*upstream
	turn   *core.Turn
	thread string
	// answers is nil on a turn's first link.
	answers  chan []core.Answer
	answered atomic.Bool
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.thread, Parks: true} }

// Cancel has nothing to send: the end of Read's context closes the connection.
func (*link) Cancel(context.Context) error { return nil }

// Answer hands the answers to Read, which posts them.
func (l *link) Answer(_ context.Context, answers []core.Answer) error {
	if l.answers == nil || l.answered.Swap(true) {
		return core.ErrParked
	}
	l.answers <- answers
	return nil
}

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	decoder := translator.NewDecoder(l.Table)
	if !l.kap {
		decoder.Upstream = l.Config.Name
	}
	stream, err := l.open(ctx, decoder)
	if err != nil {
		return err
	}
	defer stream.Close()
	p := upstreams.NewPump(decoder, sink, nil)
	p.Until = decoder.Interrupted
	if err = p.Read(stream); err != nil {
		return p.End(err)
	}
	if drain(stream); p.Ended() {
		return nil
	}
	return core.ErrParked
}

func (l *link) open(ctx context.Context, decoder *translator.Decoder) (*upstreams.Stream, error) {
	if l.answers == nil {
		return l.post(ctx, decoder, nil)
	}
	select {
	case answers := <-l.answers:
		return l.resume(ctx, decoder, answers)
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (l *link) post(ctx context.Context, decoder *translator.Decoder, answers []core.Answer) (*upstreams.Stream, error) {
	body, err := l.body(ctx, decoder, answers)
	if err != nil {
		return nil, err
	}
	// An AG-UI agent opens with RUN_STARTED at once, so one that sends no headers is out of reach.
	limit := cmp.Or(l.Patience, time.Hour) + time.Duration(len(body)>>20)*perMebibyte
	ctx, giveUp := context.WithCancel(ctx)
	timer := time.AfterFunc(limit, giveUp)
	stream, err := l.Client.Stream(ctx, upstreams.Request{Body: body, Caller: &l.turn.Caller})
	if !timer.Stop() && err != nil {
		return nil, &core.Failure{Kind: core.FailureOutage, Message: fmt.Sprintf("it did not answer within %v (timeouts.start)", limit)}
	}
	return stream, upstreams.NotNow(err)
}

// resume tries again while the agent has certainly not taken the answers,
// since the core does that only for a turn that has not begun.
func (l *link) resume(ctx context.Context, decoder *translator.Decoder, answers []core.Answer) (*upstreams.Stream, error) {
	var backoff upstreams.Backoff
	giveUpAt := time.Now().Add(l.Reconnect)
	for {
		stream, err := l.post(ctx, decoder, answers)
		later, refused := errors.AsType[*core.NotNow](err)
		if !refused && !errors.Is(err, upstreams.ErrUnreachable) || refused && time.Until(giveUpAt) < later.After || time.Now().After(giveUpAt) {
			return stream, err
		}
		if err := backoff.Wait(ctx, err); err != nil {
			return nil, err
		}
	}
}

func drain(stream *upstreams.Stream) {
	timer := time.AfterFunc(settleTime, func() { _ = stream.Close() })
	defer timer.Stop()
	for frame := new(event.Frame); stream.Next(frame) == nil; {
	}
}

var (
	_ core.Answerer = (*link)(nil)
	_ core.Parker   = (*upstream)(nil)
)
