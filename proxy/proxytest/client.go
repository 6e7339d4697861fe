package proxytest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
)

var clientChecks = []struct {
	name string
	run  func(*clientSide) error
}{
	{"text goes both ways once and unchanged", (*clientSide).carriesText},
	{"a session goes on, for its owner only", (*clientSide).keepsSessions},
	{"turns at one time do not mix", (*clientSide).keepsTurnsApart},
	{"a failed run is no success", (*clientSide).reportsFailure},
	{"a cancelled run ends its response", (*clientSide).endsOnCancel},
	{"a client that leaves is let go", (*clientSide).releasesClients},
	{"a stranger starts nothing", (*clientSide).refusesStrangers},
	{"limits hold", (*clientSide).obeysLimits},
	{"routes are declared in full", (*clientSide).declaresRoutes},
	{"bad bodies are the client's fault", (*clientSide).refusesBadBodies},
}

const aliceToken, bobToken = "the-token-of-alice", "the-token-of-bob"

var alice = core.Principal{Tenant: "acme", User: "alice"}

// clientSide is a proxy with auth, between the dialect's client and an agent inside the process.
type clientSide struct {
	Suite
	t     *testing.T
	agent *scripted.Agent
	proxy *servertest.Proxy
}

func (c *clientSide) start(agent *scripted.Agent, adjust ...func(*config.Limits)) {
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: aliceToken, Tenant: alice.Tenant, User: alice.User}, {Token: bobToken, Tenant: alice.Tenant, User: "bob"}}
	for _, change := range adjust {
		change(&cfg.Limits)
	}
	c.agent, c.proxy = agent, start(c.t, c.Dialect, cfg, agent.Route("agent"))
}

func (c *clientSide) ask(token, session, text string) (Reply, error) {
	return c.Ask(patient(c.t), Message{URL: c.proxy.URL, Token: token, Session: session, Text: text})
}

func echo(_ context.Context, message string) ([]string, bool) {
	return strings.SplitAfter(message, " "), true
}

func (c *clientSide) wantEcho(text string) error {
	reply, err := c.ask(aliceToken, "", text)
	if err == nil && reply.Text != text {
		return fmt.Errorf("the agent was to repeat %q, and the client has %q", text, reply.Text)
	}
	return err
}

func (c *clientSide) carriesText() error {
	c.start(play(echo))
	return errors.Join(c.wantEcho(strings.Join(awkward, "")), c.wantTurns(1))
}

func (c *clientSide) wantTurns(want int) error {
	if got := c.agent.Turns(); got != want {
		return fmt.Errorf("the agent got %d turns, not %d", got, want)
	}
	return nil
}

func (c *clientSide) keepsSessions() error {
	c.start(scripted.New(func(stage *scripted.Stage) {
		messages, _ := stage.Turn.Messages(stage.Context()) // a failure shows in the answer
		for _, message := range messages {
			if message.Role == event.RoleUser {
				stage.Text(message.Text)
			}
		}
		stage.Done()
	}))
	first, err := c.ask(aliceToken, "", "A")
	if err != nil {
		return err
	}
	if theirs, err := c.ask(bobToken, first.Session, "X"); err == nil && theirs.Text != "X" {
		return fmt.Errorf("another user named the session, and the agent had %q", theirs.Text)
	}
	second, err := c.ask(aliceToken, first.Session, "B")
	if err == nil && second.Text != "AB" {
		return fmt.Errorf("after the messages A and B in the session %q, the agent had %q", first.Session, second.Text)
	}
	return err
}

func (c *clientSide) keepsTurnsApart() error {
	c.start(play(echo))
	problems := make([]error, 8)
	var turns sync.WaitGroup
	for i := range problems {
		turns.Go(func() { problems[i] = c.wantEcho(strings.Repeat(fmt.Sprint(i, " "), 50) + "END") })
	}
	turns.Wait()
	return errors.Join(problems...)
}

func (c *clientSide) reportsFailure() error {
	c.start(scripted.New(func(stage *scripted.Stage) {
		if stage.Text("HALF AN ANSWER"); stage.Turn.Prompt == "fails" {
			stage.Fail("the script failed")
		}
	}))
	for _, how := range []string{"fails", "is cut off"} {
		if reply, err := c.ask(aliceToken, "", how); err == nil {
			return fmt.Errorf("an agent that %s gave the client the answer %q", how, reply.Text)
		}
	}
	return c.wantTurns(2)
}

// hang leaves a client watching a run that never ends. returned is closed when the client gives up.
func (c *clientSide) hang(ctx context.Context) (run string, returned <-chan struct{}, err error) {
	c.start(scripted.New(func(stage *scripted.Stage) {
		stage.Text("SO FAR")
		stage.Hang()
	}))
	done := make(chan struct{})
	go func() {
		defer close(done)
		_, _ = c.Ask(ctx, Message{URL: c.proxy.URL, Token: aliceToken, Text: "HI"}) // not every dialect calls a cancel an error
	}()
	c.t.Cleanup(func() { await(c.t, done) })
	engine := c.proxy.Host().Engine
	watched := c.eventually(func() bool {
		sessions, _ := engine.Sessions(ctx, alice)
		if i := slices.IndexFunc(sessions, func(s core.Session) bool { return s.Active != "" }); i >= 0 {
			run = sessions[i].Active
		}
		return run != "" && engine.Stats().Watchers > 0
	})
	if !watched {
		err = errors.New("the client never came to watch a run")
	}
	return run, done, err
}

func (c *clientSide) eventually(holds func() bool) bool {
	for ctx := patient(c.t); !holds(); time.Sleep(2 * time.Millisecond) {
		if ctx.Err() != nil {
			return false
		}
	}
	return true
}

func (c *clientSide) endsOnCancel() error {
	run, returned, err := c.hang(c.t.Context())
	if err == nil {
		err = c.proxy.Host().Engine.Cancel(patient(c.t), alice, run)
	}
	if err != nil {
		return err
	}
	if _, came := await(c.t, returned); !came {
		return errors.New("the client still waits for a run that was cancelled")
	}
	return nil
}

func (c *clientSide) releasesClients() error {
	ctx, leave := context.WithCancel(c.t.Context())
	_, _, err := c.hang(ctx)
	if leave(); err == nil && !c.eventually(func() bool { return c.proxy.Host().Engine.Stats().Watchers == 0 }) {
		return errors.New("the run is still watched for a client that has left")
	}
	return err
}

func (c *clientSide) refusesStrangers() error {
	c.start(play(echo))
	for _, token := range []string{"", "no-such-token"} {
		if _, err := c.ask(token, "", "HI"); err == nil {
			return fmt.Errorf("a client with the token %q got an answer", token)
		}
	}
	return c.wantTurns(0)
}

func (c *clientSide) obeysLimits() error {
	const bodySize = 4 << 10
	c.start(play(echo), func(limits *config.Limits) { limits.BodySize, limits.StartsPerSecond = bodySize, 1e-6 })
	if _, err := c.ask(bobToken, "", strings.Repeat("A", bodySize+1)); err == nil {
		return errors.New("a message past limits.body_size got an answer")
	}
	if err := c.wantEcho("FIRST"); err != nil {
		return err
	}
	if _, err := c.ask(aliceToken, "", "SECOND"); err == nil {
		return errors.New("a run past limits.starts_per_second got an answer: start runs with Call.Start or Host.Start")
	}
	return c.wantTurns(1)
}
