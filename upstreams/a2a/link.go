package a2a

import (
	"context"
	"encoding/json"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/a2a"
	"github.com/dragoman/dragoman/upstreams"
)

// briefly bounds a wait that the turn can do without: for a task's id, or for a call that only tidies up.
const briefly = 3 * time.Second

// link is a task up to its end or its next question. Then the run is parked, and a new link takes the answer.
type link struct {
	*upstream
	turn *core.Turn
	ids  atomic.Pointer[ids]
	// named is closed once the task has an id, or will get none.
	named     chan struct{}
	markNamed func()
	// answers is nil on a turn's first link.
	answers             chan []core.Answer
	answered, cancelled atomic.Bool
}

func newLink(u *upstream, turn *core.Turn, known ids) *link {
	l := &link{upstream: u, turn: turn, named: make(chan struct{})}
	l.markNamed = sync.OnceFunc(func() { close(l.named) })
	l.ids.Store(&known)
	return l
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.ids.Load().String()} }

// Answer hands the answers to Read, which sends them.
func (l *link) Answer(_ context.Context, answers []core.Answer) error {
	if l.answers == nil || l.answered.Swap(true) {
		return core.ErrParked
	}
	l.answers <- answers
	return nil
}

func (l *link) Cancel(ctx context.Context) error {
	l.cancelled.Store(true)
	select {
	case <-l.named:
	case <-time.After(briefly):
		return errors.New("it has not named its task")
	}
	_, err := l.call(ctx, a2a.Cancel, l.ids.Load().task)
	return err
}

// call returns the result of a method that takes a task's id. With no id there is nothing to call.
func (l *link) call(ctx context.Context, method a2a.Method, task string) ([]byte, error) {
	if task == "" {
		return nil, nil
	}
	agent, err := l.discover(ctx, &l.turn.Caller)
	if err != nil {
		return nil, err
	}
	var reply struct {
		Result json.RawMessage `json:"result"`
		Error  *a2a.Error      `json:"error"`
	}
	if err = l.Client.Call(ctx, agent.request(method, params{Task: task}, &l.turn.Caller), &reply); err == nil && reply.Error != nil {
		err = reply.Error
	}
	return translators.Cleaned(reply.Result), err
}

// attempt is call where a failure changes nothing but the result, which is then nil.
func (l *link) attempt(ctx context.Context, method a2a.Method, task string) []byte {
	ctx, cancel := context.WithTimeout(ctx, briefly)
	defer cancel()
	if result, err := l.call(ctx, method, task); err == nil && translators.IsObject(result) {
		return result
	}
	return nil
}

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	defer l.markNamed()
	r := newReader(l, sink)
	if l.answers == nil {
		if l.turn.Orphan {
			l.attempt(ctx, a2a.Cancel, parseIDs(l.turn.Session).task)
		}
		return r.finish(ctx, r.send(ctx, func(v a2a.Version) a2a.Message { return turnMessage(v, l.turn) }))
	}
	select {
	case answers := <-l.answers:
		return l.resume(ctx, r, answers)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// resume tries again while the agent has certainly not taken the answers,
// since the core does that only for a turn that has not begun.
func (l *link) resume(ctx context.Context, r *reader, answers []core.Answer) error {
	task := l.ids.Load().task
	if isPlainQuestion(answers) && answers[0].Status != "" { // A2A has no way to decline, and any words would be taken for the answer
		l.attempt(ctx, a2a.Cancel, task)
		r.pump.Emit(event.New(event.Cancelled).SetString(event.FieldMessage, "The question was not answered."))
		return nil
	}
	var backoff upstreams.Backoff
	for giveUpAt := time.Now().Add(l.Reconnect); ; {
		r.decoder.Continue(l.attempt(ctx, a2a.Get, task))
		err := r.send(ctx, func(v a2a.Version) a2a.Message { return answerMessage(v, answers) })
		if !isUnsent(err) || time.Now().After(giveUpAt) {
			return r.finish(ctx, err)
		}
		if err := backoff.Wait(ctx, err); err != nil {
			return err
		}
	}
}

func isUnsent(err error) bool {
	_, later := errors.AsType[*core.NotNow](err)
	return later || errors.Is(err, upstreams.ErrUnreachable)
}

var _ core.Answerer = (*link)(nil)
