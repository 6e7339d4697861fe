// Package scripted is an agent that plays a Go function inside the process. It
// stands behind the demo, the mock command and tests.
package scripted

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strconv"
	"sync"

	"github.com/dragoman/dragoman/core"
)

// Script plays one turn. If it returns without an ending, the run fails as a cut stream does.
type Script func(*Stage)

// Agent is a [core.Upstream] that takes steers, answers and files.
type Agent struct {
	Script Script
	// Has is what the agent claims to be able to do.
	Has core.Traits
	// Deaf makes it refuse steers.
	Deaf bool

	mu       sync.Mutex
	turns    int
	sessions int
}

// New returns an agent that keeps sessions and takes files.
func New(script Script) *Agent {
	return &Agent{Script: script, Has: core.Traits{Files: true, FileURLs: true}}
}

// Route names the agent as an upstream of no dialect.
func (a *Agent) Route(name string) core.Route {
	return core.Route{Name: name, Dialect: "scripted", Upstream: a}
}

// Traits implements [core.Upstream].
func (a *Agent) Traits() core.Traits { return a.Has }

// Turns is the number of turns that the agent has been given.
func (a *Agent) Turns() int {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.turns
}

// Start implements [core.Upstream].
func (a *Agent) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if turn.Session == "" {
		a.sessions++
	}
	stage := &Stage{Turn: *turn, Index: a.turns, cancelled: make(chan struct{}), steers: make(chan string, 64), answers: make(chan []core.Answer, 1)}
	stage.Turn.Session = cmp.Or(turn.Session, "scripted_"+strconv.Itoa(a.sessions))
	a.turns++
	return &link{agent: a, stage: stage}, nil
}

type link struct {
	agent *Agent
	stage *Stage
}

func (l *link) Handle() core.Handle { return core.Handle{Session: l.stage.Turn.Session} }

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	l.stage.ctx, l.stage.sink = ctx, sink
	l.agent.Script(l.stage)
	return nil
}

func (l *link) Cancel(context.Context) error {
	close(l.stage.cancelled)
	return nil
}

func (l *link) Steer(_ context.Context, text string) error {
	l.stage.mu.Lock()
	defer l.stage.mu.Unlock()
	if l.agent.Deaf || l.stage.over || len(l.stage.steers) == cap(l.stage.steers) {
		return errors.New("it takes no steer now")
	}
	l.stage.steers <- text
	return nil
}

func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	select {
	case l.stage.answers <- slices.Clone(answers):
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

var (
	_ core.Steerer  = (*link)(nil)
	_ core.Answerer = (*link)(nil)
)
