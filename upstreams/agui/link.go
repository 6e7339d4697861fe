package agui

import (
	"cmp"
	"context"
	"errors"
	"fmt"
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

type link struct {
	*upstream
	turn    *core.Turn
	thread  string
	answers chan []core.Answer
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.thread} }

// Cancel has nothing to send: the end of Read's context closes the connection.
func (*link) Cancel(context.Context) error { return nil }

// Answer hands the answers to Read, which posts them.
func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	select {
	case l.answers <- answers:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	decoder := translator.NewDecoder(l.Table)
	if !l.kap {
		decoder.Upstream = l.Config.Name
	}
	p := upstreams.NewPump(decoder, sink, nil)
	p.Until = decoder.Interrupted
	stream, err := l.post(ctx, decoder, nil)
	for err == nil {
		if err = p.Read(stream); err == nil {
			drain(stream)
		}
		_ = stream.Close() // nothing more is wanted from it
		if err != nil || p.Ended() {
			return p.End(err)
		}
		select {
		case answers := <-l.answers:
			decoder.Resume()
			stream, err = l.resume(ctx, decoder, answers)
		case <-ctx.Done():
			err = ctx.Err()
		}
	}
	return err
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

var _ core.Answerer = (*link)(nil)
