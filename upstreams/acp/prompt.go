package acp

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// prompt is one turn in a session, and the source of its frames. The agent's
// reading goroutine lends it each line, so that a delta is not copied.
type prompt struct {
	agent   *agent
	session *session
	lines   chan []byte
	// returned says that the last line is no longer in use, and closed that none will be again.
	returned, closed chan struct{}
	// replied is closed when the agent has ended the turn.
	replied chan struct{}
	ctx     context.Context
	fail    context.CancelCauseFunc

	borrowed   bool
	beforeRead func()
	cancelOnce sync.Once
}

type promptParams struct {
	Session string  `json:"sessionId"`
	Prompt  []block `json:"prompt,omitempty"`
}

func (a *agent) newPrompt(ctx context.Context, s *session) *prompt {
	p := &prompt{
		agent: a, session: s, lines: make(chan []byte),
		returned: make(chan struct{}, 1), closed: make(chan struct{}), replied: make(chan struct{}),
	}
	p.ctx, p.fail = context.WithCancelCause(ctx)
	return p
}

// send starts the turn. If the write fails, the program is stopped, which Next reports.
func (p *prompt) send(blocks []block) {
	p.become(p)
	_ = p.agent.request("session/prompt", promptParams{p.session.id, blocks}, func(reply []byte) {
		p.become(nil)
		close(p.replied)
		p.deliver(reply)
	})
}

func (p *prompt) become(current *prompt) {
	p.agent.mu.Lock()
	defer p.agent.mu.Unlock()
	p.session.prompt = current
}

// deliver returns when the line has been decoded, and reports whether it was.
func (p *prompt) deliver(line []byte) bool {
	select {
	case p.lines <- line:
	case <-p.closed:
		return false
	}
	select {
	case <-p.returned:
	case <-p.closed:
	}
	return true
}

func (p *prompt) BeforeRead(hook func()) { p.beforeRead = hook }

func (p *prompt) Next(frame *event.Frame) error {
	if p.borrowed {
		p.borrowed = false
		p.returned <- struct{}{}
	}
	p.beforeRead()
	select {
	case frame.Data = <-p.lines:
		p.borrowed = true
		return nil
	case <-p.agent.exited:
		return p.agent.exitFailure()
	case <-p.ctx.Done():
		return context.Cause(p.ctx)
	}
}

func (p *prompt) Close() error {
	p.fail(nil)
	close(p.closed)
	return nil
}

// cancel asks the agent to stop unless it has, and ends a program that then does not.
func (p *prompt) cancel() {
	p.cancelOnce.Do(func() {
		select {
		case <-p.replied:
			return
		default:
		}
		_ = p.agent.send(message{Method: "session/cancel", Params: promptParams{Session: p.session.id}}) // a failed write stops the program
		time.AfterFunc(cancelTime, func() {
			select {
			case <-p.replied:
			default:
				p.agent.stop(errDeaf)
			}
		})
	})
}

var errDeaf = errors.New("its program was stopped, since it ignored a cancel")
