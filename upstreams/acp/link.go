package acp

import (
	"context"
	"errors"
	"sync"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators/acp"
	"github.com/dragoman/dragoman/upstreams"
)

// link is one turn.
type link struct {
	*upstream
	turn *core.Turn

	mu sync.Mutex
	// prompt is nil until the turn has been sent.
	prompt    *prompt
	cancelled bool
	// asked holds the open requests for permission, by the id of their prompt event.
	asked map[string]permission
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.turn.Session} }

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	a, release, err := l.acquire(l.turn.Principal)
	if err != nil {
		return err
	}
	defer release()
	s, known, err := a.open(ctx, l.turn.Session, l.turn.Key)
	if errors.Is(err, errRestart) {
		return &core.NotNow{Cause: err}
	} else if err != nil {
		return err
	}
	words := l.turn.Prompt
	if !known && l.turn.Session != "" {
		if words, err = l.turn.QuotedPrompt(ctx); err != nil {
			return err
		}
	}
	blocks, err := a.blocks(words, l.turn.Files)
	if err != nil {
		return err
	}
	p := a.newPrompt(ctx, s)
	defer l.abandon()
	defer p.Close()
	if !l.send(p, blocks) {
		return context.Canceled
	}
	sink.Session(handle(l.turn.Key, s.id))
	return l.relay(p, sink)
}

// send reports false if the turn was cancelled first.
func (l *link) send(p *prompt, blocks []block) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if !l.cancelled {
		l.prompt, l.asked = p, map[string]permission{}
		p.send(blocks)
	}
	return !l.cancelled
}

func (l *link) relay(p *prompt, sink core.Sink) error {
	seen := &observer{Sink: sink, link: l}
	pump := upstreams.NewPump(acp.NewDecoder(l.Table), seen, nil)
	pump.Accept = func(frame *event.Frame) bool {
		seen.line = frame.Data
		return true
	}
	pump.Until = func() bool { return isReply(seen.line) }
	err := pump.Read(p)
	if err == nil {
		err = p.agent.failure("its reply to the prompt has no stopReason")
	}
	if err = pump.End(err); seen.failure == nil {
		return err
	}
	failure := p.agent.failure(seen.failure.Text(event.FieldMessage))
	failure.Code, failure.Kind = seen.failure.Text(event.FieldCode), core.FailureKind(seen.failure.Text(event.FieldType))
	return failure
}

// observer notes the requests for permission, and holds an error back, which
// then ends the run together with what the program logged.
type observer struct {
	core.Sink
	link    *link
	line    []byte
	failure *event.Event
}

func (o *observer) Event(e *event.Event) {
	switch e.Kind {
	case event.Error:
		o.failure = e.Clone()
		return
	case event.Prompt:
		o.link.mu.Lock()
		o.link.asked[e.Text(event.FieldID)] = readPermission(o.line)
		o.link.mu.Unlock()
	}
	o.Sink.Event(e)
}

func (l *link) Answer(_ context.Context, answers []core.Answer) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, answer := range answers {
		if asked, open := l.asked[answer.Prompt]; open {
			delete(l.asked, answer.Prompt)
			if err := l.prompt.agent.send(permissionReply(asked.id, asked.choose(answer))); err != nil {
				return &core.Failure{Message: "its program did not take the answer", Cause: err}
			}
		}
	}
	return nil
}

func (l *link) Cancel(context.Context) error {
	l.abandon()
	return nil
}

// abandon leaves nothing of the turn under way at the agent.
func (l *link) abandon() {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.cancelled = true; l.prompt == nil {
		return
	}
	l.prompt.cancel()
	for _, asked := range l.asked {
		_ = l.prompt.agent.send(permissionReply(asked.id, "")) // a failed write stops the program
	}
	clear(l.asked)
}

var _ core.Answerer = (*link)(nil)
