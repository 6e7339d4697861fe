package table

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	// replyEndWait is how long an answer waits to see whether its question's reply is about to end.
	replyEndWait = 150 * time.Millisecond
	// handoverWait is how long that reply may go on once the answer has a stream of its own.
	handoverWait = time.Second
)

// delivery is one answer call, on its way from Answer to Read.
type delivery struct {
	answers []core.Answer
	// sent is true if Answer made the call. reply is then its stream, or nil if the agent only acknowledged it.
	sent  bool
	reply upstreams.Source
}

// Answer makes the call at once if the question's reply is still open. Otherwise it leaves it to Read.
func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	if l.answer == nil {
		return errors.New(`its table has no "answer" call`)
	}
	closed := false
	l.update(func() { closed, l.answered, l.answering = l.closed, true, l.answering+1 })
	defer l.update(func() { l.answering-- })
	if closed {
		return core.ErrParked
	}
	size := 1
	if l.answer.Uses("answers") {
		size = len(answers)
	}
	for group := range slices.Chunk(answers, size) {
		if err := l.deliver(ctx, delivery{answers: group}); err != nil {
			return err
		}
	}
	return nil
}

func (l *link) deliver(ctx context.Context, d delivery) (err error) {
	if l.answer.IsMessage() {
		l.settle(d)
		return l.send(ctx, l.answer, valuesOf(d.answers))
	}
	waiting, stop := context.WithTimeout(ctx, replyEndWait)
	defer stop()
	if d.sent = !l.await(waiting, func() bool { return slices.Contains(l.carried, d.answers[0].Prompt) }); d.sent {
		if d.reply, err = l.answerBeside(ctx, d.answers); err != nil {
			return upstreams.NotNow(err)
		}
	}
	l.update(func() {
		if l.deliveries = append(l.deliveries, d); d.reply != nil && l.reply != nil {
			old := l.reply
			time.AfterFunc(handoverWait, func() { _ = old.Close() })
		}
	})
	return nil
}

// answerBeside answers while a reply is open. ctx bounds the call, but not a stream that it returns.
func (l *link) answerBeside(ctx context.Context, answers []core.Answer) (upstreams.Source, error) {
	lasting, abandon := context.WithCancel(l.ctx)
	defer context.AfterFunc(ctx, abandon)()
	reply, err := l.dial(lasting, l.answer, valuesOf(answers))
	if err != nil || isStream(reply) {
		return reply, err
	}
	return nil, l.acknowledged(reply)
}

func isStream(reply upstreams.Source) bool {
	mediaType := reply.(*upstreams.Stream).MediaType()
	return mediaType == "text/event-stream" || strings.Contains(mediaType, "ndjson") || strings.Contains(mediaType, "jsonl")
}

// acknowledged saves what the answer call keeps from a reply that has no events.
func (l *link) acknowledged(reply upstreams.Source) error {
	defer reply.Close()
	var frame event.Frame
	if len(l.answer.Keeps()) == 0 || reply.Next(&frame) != nil {
		return nil
	}
	return l.answer.Keep(frame.Data, &l.kept)
}

func (l *link) settle(d delivery) {
	for _, answer := range d.answers {
		l.decoder.Settle(answer.Prompt)
	}
	l.update(func() {
		l.carried = slices.DeleteFunc(l.carried, func(id string) bool { return !slices.Contains(l.decoder.Asking(), id) })
	})
}

// next follows a reply that ended for the given cause. While questions are open
// it returns the reply to the next answer, or parks the run if none is on its way.
func (l *link) next(ctx context.Context, cause error) (upstreams.Source, error) {
	l.update(func() { l.reply, l.carried = nil, l.decoder.Asking() })
	switch {
	case len(l.decoder.Asking()) == 0, cause != nil && !errors.Is(cause, upstreams.ErrEarlyEnd) && !errors.Is(cause, upstreams.ErrCut):
		return nil, nil
	case l.answer.IsMessage():
		return nil, errors.New("it closed its WebSocket while its question was open")
	}
	for len(l.decoder.Asking()) > 0 {
		var d delivery
		taken := l.await(ctx, func() bool {
			if len(l.deliveries) > 0 {
				d, l.deliveries = l.deliveries[0], l.deliveries[1:]
				return true
			}
			l.closed = l.answering == 0 && (l.answered || l.earlier == nil)
			return l.closed
		})
		if !taken {
			return nil, ctx.Err()
		} else if d.answers == nil {
			return nil, core.ErrParked
		}
		if l.settle(d); !d.sent {
			return l.resume(ctx, d.answers)
		} else if d.reply != nil {
			return d.reply, nil
		}
	}
	return nil, nil
}

// resume sends answers whose question's reply has ended, and returns the reply that goes on with the run.
func (l *link) resume(ctx context.Context, answers []core.Answer) (upstreams.Source, error) {
	reply, err := l.dialAgain(ctx, l.answer, valuesOf(answers), "it did not take the answer")
	if err != nil || l.stream == nil || isStream(reply) {
		return reply, err
	}
	if err := l.acknowledged(reply); err != nil {
		return nil, err
	}
	return l.dialStream(ctx)
}
