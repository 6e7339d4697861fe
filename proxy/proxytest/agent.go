package proxytest

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/upstreams"
)

var agentChecks = []struct {
	name string
	run  func(*agentSide) error
}{
	{"text goes both ways once and unchanged", (*agentSide).carriesText},
	{"a failed turn is no success, and is not repeated", (*agentSide).reportsFailure},
	{"a cancel reaches the agent", (*agentSide).passesCancel},
	{"an HTTP error fails the run", against(func(w http.ResponseWriter, _ *http.Request) {
		http.Error(w, "OUT OF ORDER", http.StatusInternalServerError)
	})},
	{"a dropped connection fails the run", against(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })},
	{"a cut response fails the run", against(func(w http.ResponseWriter, _ *http.Request) {
		_, _ = io.WriteString(w, "HALF AN ")
		_ = http.NewResponseController(w).Flush()
		panic(http.ErrAbortHandler)
	})},
}

// agentSide is a proxy in front of one of the dialect's agents.
type agentSide struct {
	Suite
	t        *testing.T
	upstream string
	host     *downstreams.Host

	mu    sync.Mutex
	heard []string
}

func (a *agentSide) startAgent(script Script) upstreams.Config {
	return a.Agent(a.t, func(ctx context.Context, message string) ([]string, bool) {
		a.mu.Lock()
		a.heard = append(a.heard, message)
		a.mu.Unlock()
		return script(ctx, message)
	})
}

func (a *agentSide) front(agent upstreams.Config, adjust ...func(*config.Timeouts)) {
	cfg := config.Default()
	agent.Name, agent.Dialect = "agent", a.upstream
	cfg.Upstreams = []upstreams.Config{agent}
	for _, change := range adjust {
		change(&cfg.Timeouts)
	}
	a.host = start(a.t, a.Dialect, cfg).Host()
}

func (a *agentSide) wantHeard(want ...string) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	if !slices.Equal(a.heard, want) {
		return fmt.Errorf("the agent got the messages %q, not %q", a.heard, want)
	}
	return nil
}

// outcome is an encoder that keeps a run's text and how it ended.
type outcome struct {
	text    string
	ending  event.Kind
	message string
}

func (o *outcome) Encode(e *event.Event, _ func(*event.Frame)) (closes bool) {
	if e.Kind == event.Text && !e.Has(event.FieldChild) {
		o.text += e.Text(event.FieldGap) + e.Text(event.FieldText)
	}
	if e.Kind.Ends() {
		o.ending, o.message = e.Kind, e.Text(event.FieldMessage)
	}
	return e.Kind.Ends()
}

func (a *agentSide) begin(prompt string) (core.RunInfo, error) {
	return a.host.Engine.Start(patient(a.t), core.Request{Principal: alice, Session: "session", Prompt: prompt})
}

// turn fails unless its run ends in the way that is wanted.
func (a *agentSide) turn(prompt string, want event.Kind) (got *outcome, err error) {
	run, err := a.begin(prompt)
	if err != nil {
		return nil, err
	}
	view := core.View{Encoder: func(*event.Run) event.Encoder {
		got = new(outcome)
		return got
	}}
	if err := a.host.Read(patient(a.t), run, view, func(*event.Frame) {}); err != nil {
		return nil, err
	}
	if got.ending != want {
		err = fmt.Errorf("the run ended with %v %q, not with %v", got.ending, got.message, want)
	}
	return got, err
}

func (a *agentSide) carriesText() error {
	a.front(a.startAgent(func(context.Context, string) ([]string, bool) { return awkward, true }))
	text := strings.Join(awkward, "")
	prompts := []string{text, "AND AGAIN"}
	for _, prompt := range prompts {
		if got, err := a.turn(prompt, event.Done); err != nil {
			return err
		} else if got.text != text {
			return fmt.Errorf("the agent said %q, and the run has %q", text, got.text)
		}
	}
	return a.wantHeard(prompts...)
}

func (a *agentSide) reportsFailure() error {
	a.front(a.startAgent(func(context.Context, string) ([]string, bool) { return []string{"HALF AN ANSWER"}, false }))
	_, err := a.turn("HI", event.Error)
	return errors.Join(err, a.wantHeard("HI"))
}

func (a *agentSide) passesCancel() error {
	working := make(chan context.Context, 1)
	a.front(a.startAgent(func(ctx context.Context, _ string) ([]string, bool) {
		select {
		case working <- ctx:
		default:
		}
		select {
		case <-ctx.Done():
		case <-a.t.Context().Done():
		}
		return nil, true
	}))
	run, err := a.begin("HI")
	if err != nil {
		return err
	}
	work, came := await(a.t, working)
	if !came {
		return errors.New("the agent never got the message")
	}
	if err := a.host.Engine.Cancel(patient(a.t), alice, run.ID); err != nil {
		return err
	}
	if _, came := await(a.t, work.Done()); !came {
		return errors.New("the agent works on after the run was cancelled")
	}
	return a.wantHeard("HI")
}

// against puts a broken server in the agent's place.
func against(broken http.HandlerFunc) func(*agentSide) error {
	return func(a *agentSide) error {
		agent := a.startAgent(echo)
		if agent.URL == "" {
			a.t.Skip("the agent has no URL")
		}
		server := httptest.NewServer(broken)
		a.t.Cleanup(server.Close)
		agent.URL = server.URL
		a.front(agent, func(timeouts *config.Timeouts) {
			timeouts.Start, timeouts.Reconnect, timeouts.Busy = time.Second, time.Second, time.Second
		})
		got, err := a.turn("HI", event.Error)
		if err == nil && strings.Contains(got.message, server.Listener.Addr().String()) {
			return fmt.Errorf("the user is told the agent's address: %s", got.message)
		}
		return err
	}
}
