package core_test

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

func jsonField(data, name string) string { return jsonscan.Text(jsonscan.Get([]byte(data), name)) }

// agent outlives replicas, keeps each turn's events for replay, and is played by the test.
type agent struct {
	mu     sync.Mutex
	turns  []*turn
	traits core.Traits
	// refusals are returned by the next starts.
	refusals                         []error
	noReplay, noSteer, hangsOnCancel bool
	deaf                             bool
}

func newAgent() *agent { return &agent{traits: core.Traits{Files: true}} }

type turn struct {
	core.Turn
	agent *agent
	id    int

	events []*event.Event
	cut    error
	// inRead is called by Read, as a decoder would be.
	inRead  func(core.Sink)
	changed chan struct{}
	// parkedAt is where the next link reads on.
	parkedAt  int
	keepsOpen bool
	cancels   int
	steers    []string
	answers   []core.Answer
}

func (a *agent) Traits() core.Traits { return a.traits }

func (a *agent) deafen(deaf bool) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.deaf = deaf
}

func (a *agent) refuseNext(err error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.refusals = append(a.refusals, err)
}

func (a *agent) all() []*turn {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Clone(a.turns)
}

func (a *agent) last() *turn {
	if turns := a.all(); len(turns) > 0 {
		return turns[len(turns)-1]
	}
	return nil
}

func (a *agent) Start(_ context.Context, given *core.Turn) (core.Link, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if len(a.refusals) > 0 {
		err := a.refusals[0]
		a.refusals = a.refusals[1:]
		return nil, err
	}
	t := &turn{Turn: *given, agent: a, id: len(a.turns), changed: make(chan struct{})}
	t.Session = cmp.Or(t.Session, "theirs-"+strconv.Itoa(t.id))
	a.turns = append(a.turns, t)
	return t.link(), nil
}

func (a *agent) Resume(_ context.Context, _ *core.Turn, handle core.Handle) (core.Link, error) {
	id, err := strconv.Atoi(handle.Run)
	return a.all()[id].link(), err
}

func (t *turn) link() core.Link {
	if t.agent.noSteer {
		return plainLink{t}
	}
	return steerLink{plainLink{t}}
}

func (t *turn) change(apply func()) {
	t.agent.mu.Lock()
	defer t.agent.mu.Unlock()
	apply()
	close(t.changed)
	t.changed = make(chan struct{})
}

func (t *turn) send(events ...*event.Event) {
	t.change(func() { t.events = append(t.events, events...) })
}
func (t *turn) say(text string) { t.send(delta(event.Text, text)) }
func (t *turn) done()           { t.send(event.New(event.Done)) }
func (t *turn) vanish()         { t.change(func() { t.cut = errors.New("the link was cut") }) }

func (t *turn) ask(id string) {
	t.send(event.New(event.Prompt).SetString(event.FieldID, id).SetString(event.FieldMessage, "Sure?"))
}

func (t *turn) got() (cancels int, steers []string, answers []core.Answer) {
	t.agent.mu.Lock()
	defer t.agent.mu.Unlock()
	return t.cancels, slices.Clone(t.steers), slices.Clone(t.answers)
}

func delta(kind event.Kind, text string) *event.Event {
	return event.New(kind).SetString(event.FieldText, text)
}

func toolStart(id string) *event.Event {
	return event.New(event.ToolStart).SetString(event.FieldID, id).SetString(event.FieldName, "look").SetJSON(event.FieldArgs, []byte("{}"))
}

func toolEnd(id string) *event.Event {
	return event.New(event.ToolEnd).SetString(event.FieldID, id).SetString(event.FieldResult, "found")
}

type plainLink struct{ *turn }

func (l plainLink) Handle() core.Handle {
	if l.agent.noReplay {
		return core.Handle{Session: l.Session}
	}
	return core.Handle{Session: l.Session, Run: strconv.Itoa(l.id)}
}

func (l plainLink) Read(ctx context.Context, sink core.Sink) error { return l.read(ctx, sink, false) }

func (t *turn) read(ctx context.Context, sink core.Sink, parks bool) error {
	t.agent.mu.Lock()
	next := t.parkedAt
	t.agent.mu.Unlock()
	for {
		t.agent.mu.Lock()
		events, cut, changed, inRead := t.events[next:], t.cut, t.changed, t.inRead
		t.inRead, parks = nil, parks && !t.keepsOpen
		t.agent.mu.Unlock()
		if inRead != nil {
			inRead(sink)
		}
		for _, e := range events {
			next++
			closes := parks && e.Kind == event.Prompt && !e.Bool(event.FieldMore)
			if closes {
				t.change(func() { t.parkedAt = next })
			}
			if sink.Event(e.Clone()); closes {
				sink.Flush()
				time.Sleep(closingTime)
				return core.ErrParked
			} else if e.Kind.Ends() && !e.Has(event.FieldChild) {
				return nil
			}
		}
		if cut != nil {
			return cut
		}
		sink.Flush()
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (l plainLink) Cancel(ctx context.Context) error {
	l.change(func() {
		if !l.agent.deaf {
			l.cancels++
		}
	})
	if l.agent.hangsOnCancel {
		<-ctx.Done()
	}
	return ctx.Err()
}

func (l plainLink) Answer(_ context.Context, answers []core.Answer) error {
	l.change(func() { l.answers = append(l.answers, answers...) })
	return nil
}

// closingTime lies between a question and the end of its stream.
const closingTime = 20 * time.Millisecond

// parkingAgent closes its stream on each question, and cannot replay.
type parkingAgent struct{ agent *agent }

func (a parkingAgent) Traits() core.Traits { return a.agent.traits }

func (a parkingAgent) Start(ctx context.Context, given *core.Turn) (core.Link, error) {
	link, err := a.agent.Start(ctx, given)
	if err != nil {
		return nil, err
	}
	return &parkingLink{turn: link.(interface{ self() *turn }).self()}, nil
}

func (a parkingAgent) Unpark(_ context.Context, given *core.Turn, _ core.Handle) (core.Link, error) {
	turns := a.agent.all()
	t := turns[slices.IndexFunc(turns, func(t *turn) bool { return t.Key == given.Key })]
	t.change(func() { t.Caller = given.Caller })
	return &parkingLink{turn: t, answered: make(chan struct{})}, nil
}

func (t *turn) self() *turn { return t }

type parkingLink struct {
	*turn
	// answered is nil on a turn's first link.
	answered chan struct{}
	spent    atomic.Bool
}

func (l *parkingLink) Handle() core.Handle              { return core.Handle{Session: l.Session} }
func (l *parkingLink) Cancel(ctx context.Context) error { return plainLink{l.turn}.Cancel(ctx) }

func (l *parkingLink) Answer(ctx context.Context, answers []core.Answer) error {
	if l.answered == nil || l.spent.Swap(true) {
		return core.ErrParked
	}
	defer close(l.answered)
	return plainLink{l.turn}.Answer(ctx, answers)
}

func (l *parkingLink) Read(ctx context.Context, sink core.Sink) error {
	if l.answered != nil {
		select {
		case <-l.answered:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return l.read(ctx, sink, true)
}

type steerLink struct{ plainLink }

// Steer refuses text that starts with "!".
func (l steerLink) Steer(_ context.Context, text string) error {
	if text == "panic" {
		panic("in a steer")
	}
	if text[0] == '!' {
		return errors.New("not now")
	}
	l.change(func() { l.steers = append(l.steers, text) })
	return nil
}
