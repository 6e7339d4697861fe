package kdcube

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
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
	steers   pendingSteers
	// whySilent, until the first event, is a reason to expect that none will come.
	whySilent error

	mu   sync.Mutex
	conn *connection
	turn string
	// over is true while the agent is known to be running nothing of this link's.
	over, parked bool
	// patience closes the connection, so that the reader stops waiting.
	patience *time.Timer
	expired  bool
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.conversation} }

// submit sends a further message to the conversation, from outside the reader.
func (l *link) submit(ctx context.Context, kind, text string) (_ ack, err error) {
	m := newMessage(kind, text, l.conversation, l.bundle)
	l.mu.Lock()
	c := l.conn
	if kind == kindSteer {
		m.target = l.turn
	}
	l.mu.Unlock()
	if l.overSocket && c.life.Err() != nil {
		if c, err = l.dial(ctx, nil); err != nil {
			return ack{}, err
		}
		defer c.Close()
		c.enter(betweenTurns)
	}
	return l.send(ctx, c, m)
}

func (l *link) isOver() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.over
}

func (l *link) currentTurn() string {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.turn
}

// Answer sends the answers as the conversation's next message.
func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	for i, answer := range answers {
		reply, err := l.submit(ctx, kindRegular, wording(answer))
		if err != nil && i == 0 {
			return upstreams.NotNow(err)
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
