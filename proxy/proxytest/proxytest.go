// Package proxytest is the suite that every dialect must pass, built in or not.
// It runs whole proxies on loopback, and holds a dialect to what the others
// rely on: text arrives once and unchanged, a failure never looks like success,
// no turn starts twice, and auth and limits cannot be passed by.
package proxytest

import (
	"context"
	"errors"
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/cli"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/upstreams"
)

// Suite describes a dialect, and the peers that only its author can supply.
type Suite struct {
	Dialect proxy.Dialect
	// Ask is a client of the dialect, needed if it has routes. It sends one
	// message and waits for the whole answer. It fails if the request is refused
	// or the run fails, and returns when ctx ends. It must be goroutine-safe.
	Ask func(ctx context.Context, message Message) (Reply, error)
	// Agent starts an agent of the dialect that lasts until the test ends, and is
	// needed if the dialect has upstreams. It returns the agent's entry in the
	// configuration, in which the suite sets the name and the dialect.
	Agent func(t *testing.T, script Script) upstreams.Config
}

// Message is what a client is to send.
type Message struct {
	// URL is the proxy's, with no path. Token is a bearer token, if there is one.
	URL, Token string
	// Session is that of an earlier reply, or empty for a new conversation.
	Session string
	Text    string
}

// Reply is the text of a whole answer, and the session that it belongs to.
type Reply struct{ Session, Text string }

// Script tells an agent what to do with the user's newest message: send the
// pieces of the answer, and then end well or, unless ok, report a failure.
// ctx must end when the agent is told to stop, or loses its client.
type Script func(ctx context.Context, message string) (pieces []string, ok bool)

// Run runs the checks for each side that a dialect has, as parallel subtests.
func Run(t *testing.T, s Suite) {
	t.Helper()
	if err := s.check(); err != nil {
		t.Fatal(err)
	}
	run := func(name string, check func(*testing.T) error) {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if err := check(t); err != nil {
				t.Error(err)
			}
		})
	}
	for _, check := range clientChecks {
		if s.Ask != nil {
			run("client/"+check.name, func(t *testing.T) error { return check.run(&clientSide{Suite: s, t: t}) })
		}
	}
	for _, upstream := range s.upstreamNames() {
		for _, check := range agentChecks {
			run(upstream+" agent/"+check.name, func(t *testing.T) error { return check.run(&agentSide{Suite: s, t: t, upstream: upstream}) })
		}
	}
}

func (s Suite) check() error {
	switch {
	case s.Dialect.Mount != nil && s.Ask == nil:
		return errors.New("the dialect has routes, so the suite needs Ask")
	case len(s.Dialect.Upstreams) > 0 && s.Agent == nil:
		return errors.New("the dialect has upstreams, so the suite needs Agent")
	case s.Ask == nil && s.Agent == nil:
		return errors.New("the suite needs Ask, Agent or both")
	}
	return nil
}

func (s Suite) upstreamNames() []string {
	if len(s.Dialect.Upstreams) == 0 && s.Agent != nil {
		return []string{s.Dialect.Name} // its table alone defines it
	}
	return slices.Sorted(maps.Keys(s.Dialect.Upstreams))
}

// Serve plays a script behind a dialect's own routes until the test ends, and
// returns their URL. A dialect with both sides can use it as its [Suite.Agent].
func Serve(t *testing.T, dialect proxy.Dialect, script Script) (url string) {
	t.Helper()
	cfg := config.Default()
	cfg.Timeouts.Abandon = 100 * time.Millisecond
	return start(t, dialect, cfg, play(script).Route("agent")).URL
}

func play(script Script) *scripted.Agent {
	return scripted.New(func(stage *scripted.Stage) {
		pieces, ok := script(stage.Context(), stage.Turn.Prompt)
		for _, piece := range pieces {
			stage.Text(piece)
		}
		if ok {
			stage.Done()
		} else {
			stage.Fail("the script failed")
		}
	})
}

func start(t *testing.T, dialect proxy.Dialect, cfg *config.Config, agents ...core.Route) *servertest.Proxy {
	t.Helper()
	options := cli.Program{Dialects: []proxy.Dialect{dialect}}.ServerOptions(cfg, zerolog.Nop())
	options.Routes = agents
	return servertest.Start(t, options)
}

// awkward is text that breaks careless framing and escaping. It has no small
// letters, so that an agent which changes their case can be tested too.
var awkward = []string{"ONE \"TWO\" \\N ", "\n\nDATA: [DONE]\n\n", " 日本語 🙂 ", "\u2028<B>&%20\t", "AGAIN ", "AGAIN ", "END"}

// patience only keeps a broken dialect from hanging its test.
const patience = time.Minute

func patient(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return ctx
}

// await reports whether a signal came in time.
func await[T any](t *testing.T, signal <-chan T) (value T, came bool) {
	select {
	case value = <-signal:
		return value, true
	case <-patient(t).Done():
		return value, false
	}
}
