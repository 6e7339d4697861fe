package kdcube

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// link is one turn. The reader owns the decoder, and shares what the other methods need under mu.
type link struct {
	*peer
	decoder              *translator.Decoder
	conversation, bundle string
	// queued is true if the message met a turn that was still unwinding.
	queued bool
	// answered tells the reader that the running turn took an answer.
	answered atomic.Bool
	finished chan struct{}

	mu      sync.Mutex
	channel channel
	turn    string
	// over is true while the agent is known to be running nothing of this link's.
	over, parked bool
	// patience closes the channel, so that the reader stops waiting.
	patience *time.Timer
	expired  bool
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.conversation} }

var errOver = errors.New("the turn is over")

// submit sends a further message to the conversation, from outside the reader.
func (l *link) submit(ctx context.Context, kind, text string) (ack, error) {
	m := &message{kind: kind, text: text, conversation: l.conversation, turn: "turn_" + uuid.NewString(), bundle: l.bundle}
	l.mu.Lock()
	ch := l.channel
	if kind == kindSteer {
		m.target = l.turn
	}
	l.mu.Unlock()
	select {
	case <-l.finished:
		if l.overSocket {
			fresh, err := l.dialSocket(ctx)
			if err != nil {
				return ack{}, err
			}
			defer fresh.Close()
			return fresh.send(ctx, m, true)
		}
	default:
	}
	return ch.send(ctx, m, false)
}

func (l *link) isOver() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.over
}

// Cancel sends an empty steer, and waits for the conversation to be free, so
// that the next turn does not become a followup.
func (l *link) Cancel(ctx context.Context) error {
	if l.isOver() {
		return nil
	}
	reply, err := l.submit(ctx, kindSteer, "")
	if err != nil || !reply.steers() {
		return err
	}
	select {
	case <-l.finished:
	case <-ctx.Done(): // a bundle is free to ignore a stop
	}
	return nil
}

func (a ack) steers() bool {
	return a.continues() && !strings.HasPrefix(a.Status, "active_turn_control_")
}

// Steer implements [core.Steerer].
func (l *link) Steer(ctx context.Context, text string) error {
	if l.isOver() {
		return errOver
	}
	reply, err := l.submit(ctx, kindSteer, text)
	if err != nil || reply.steers() {
		return err
	}
	if reply.Status == "processing_started" {
		// An older server makes a turn of a late steer, which nobody would see.
		l.mu.Lock()
		l.turn = reply.Turn
		l.mu.Unlock()
		_, err = l.submit(ctx, kindSteer, "")
	}
	return errors.Join(errOver, err)
}

// Answer sends the answers as the conversation's next message.
func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	for i, answer := range answers {
		reply, err := l.submit(ctx, kindRegular, wording(answer))
		if err != nil && i == 0 {
			return notNow(err)
		} else if err != nil {
			return fmt.Errorf("answer %d: %w", i+1, err)
		}
		l.answered.Store(reply.continues())
		l.mu.Lock()
		if l.parked && reply.continues() {
			l.expectLocked(startPatience)
		}
		l.mu.Unlock()
	}
	return nil
}

func wording(answer core.Answer) string {
	switch {
	case answer.Status != "":
		return "no"
	case answer.Question != nil && answer.Question.Is(event.FieldType, "question") && (answer.Text != "" || len(answer.Value) > 0):
		return cmp.Or(answer.Text, translators.Text(translators.Cleaned(answer.Value)), "no")
	case answer.Approved:
		return "yes"
	case answer.Text != "" && !core.Reply(answer.Text).Approved:
		return answer.Text
	}
	return "no"
}

var (
	_ core.Steerer  = (*link)(nil)
	_ core.Answerer = (*link)(nil)
)
