package acp_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/cli"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/upstreamtest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/proxy/proxytest"
	"github.com/dragoman/dragoman/upstreams"
	"github.com/dragoman/dragoman/upstreams/acp"
)

func TestSuite(t *testing.T) {
	all := dialects.All()
	proxytest.Run(t, proxytest.Suite{
		Dialect: all[slices.IndexFunc(all, func(d proxy.Dialect) bool { return d.Name == "acp" })],
		Agent: func(t *testing.T, script proxytest.Script) upstreams.Config {
			return (&fake{play: func(turn turn) string {
				pieces, ok := script(turn.ctx, turn.message)
				for _, piece := range pieces {
					turn.say(piece)
				}
				if !ok {
					return `"error":{"code":-32603,"message":"it failed"}`
				}
				return endTurn
			}}).start(t)
		},
	})
}

// rig is a proxy in front of a fake, whose users' tokens are their names.
type rig struct {
	*servertest.Proxy
	t   *testing.T
	mu  sync.Mutex
	log bytes.Buffer
}

func (r *rig) Write(line []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.log.Write(line)
}

func front(t *testing.T, f *fake, adjust func(*config.Config)) *rig {
	t.Parallel()
	cfg, r := config.Default(), &rig{t: t}
	cfg.Upstreams = []upstreams.Config{f.start(t)}
	for _, user := range []string{"alice", "bob", "../Eve"} {
		cfg.Auth.Tokens = append(cfg.Auth.Tokens, config.Token{Token: user, Tenant: "acme", User: user})
	}
	if adjust != nil {
		adjust(cfg)
	}
	r.Proxy = servertest.Start(t, cli.Program{}.ServerOptions(cfg, zerolog.New(r)))
	return r
}

func (r *rig) as(user string) *client.Client {
	return client.New(client.Options{URL: r.URL, Dialect: client.Koder, Token: user, Redial: true})
}

func (r *rig) want(user, message, want string) {
	r.t.Helper()
	if _, got, err := r.as(user).Turn(r.t.Context(), "chat", message); got != want || err != nil {
		r.t.Fatalf("got %q and the error %v, want %q", got, err, want)
	}
}

func (r *rig) wantFailure(user, message, want string) error {
	r.t.Helper()
	_, _, err := r.as(user).Turn(r.t.Context(), "chat", message)
	if err == nil || !strings.Contains(err.Error(), want) {
		r.t.Fatalf("got the error %v, want %q", err, want)
	}
	return err
}

func echo(t turn) string {
	if t.message == "die" {
		t.conn.Close()
	}
	t.say(t.session + " " + t.message)
	return endTurn
}

func TestACrashIsExplainedInTheLogAndTheSessionIsLoaded(t *testing.T) {
	f := &fake{capabilities: `"loadSession":true`, play: echo}
	r := front(t, f, nil)
	r.want("alice", "one", "s1 one")
	r.want("alice", "two", "s1 two")
	if err := r.wantFailure("alice", "die", "its program exited"); strings.Contains(err.Error(), "out of memory") {
		t.Errorf("the user sees stderr: %v", err)
	}
	r.want("alice", "three", "s1 three")
	r.Stop()
	if log := r.log.String(); f.loads.Load() != 1 || !strings.Contains(log, "exit status 3; stderr: out of memory") {
		t.Errorf("%d loads, and the log is\n%s", f.loads.Load(), log)
	}
}

func TestAnAgentThatCannotLoadIsToldTheHistory(t *testing.T) {
	r := front(t, &fake{play: echo}, func(cfg *config.Config) { cfg.Upstreams[0].MaxProcesses = 1 })
	r.want("alice", "one", "s1 one")
	r.want("bob", "mine", "s2 mine")
	r.want("alice", "two", "s3 For context, the conversation so far:\n\nuser: one\n\nassistant: s1 one\n\n---\n\ntwo")
}

func TestAnIdleProcessIsStopped(t *testing.T) {
	f := &fake{play: echo}
	r := front(t, f, func(cfg *config.Config) { cfg.Upstreams[0].IdleTimeout = time.Millisecond })
	r.want("alice", "one", "s1 one")
	<-(<-f.started).gone
}

func TestAtTheLimitOfProcessesAWorkingOneIsKept(t *testing.T) {
	working, finish := make(chan struct{}), make(chan struct{})
	r := front(t, &fake{play: func(t turn) string { close(working); <-finish; return echo(t) }}, func(cfg *config.Config) {
		cfg.Upstreams[0].MaxProcesses, cfg.Timeouts.Busy = 1, time.Millisecond
	})
	stream, err := r.as("alice").Start(t.Context(), "chat", "one")
	if err != nil {
		t.Fatal(err)
	}
	<-working
	_ = r.wantFailure("bob", "two", "max_processes")
	close(finish)
	if got, err := stream.Answer(); got != "s1 one" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestAUserGetsAFolderAndNoneOfTheProxysEnvironment(t *testing.T) {
	f := &fake{play: echo}
	base, _ := filepath.EvalSymlinks(t.TempDir())
	r := front(t, f, func(cfg *config.Config) {
		cfg.Upstreams[0].Cwd, cfg.Upstreams[0].Env["HOME"] = filepath.Join(base, "{tenant}", "{user}"), filepath.Join(base, "home-{user}")
	})
	r.want("../Eve", "one", "s1 one")
	p, own := <-f.started, "%2e.%2f%45ve"
	if p.Cwd != filepath.Join(base, "acme", own) || len(p.Env) != 3 || !slices.Contains(p.Env, "HOME="+filepath.Join(base, "home-"+own)) {
		t.Errorf("the program has %+v", p.identity)
	}
}

func TestAnOversizedUpdateFailsOnlyItsTurn(t *testing.T) {
	f := &fake{play: func(t turn) string {
		if t.message == "flood" {
			t.say(strings.Repeat("x", 100<<10))
		}
		return echo(t)
	}}
	r := front(t, f, func(cfg *config.Config) { cfg.Limits.EventSize = 64 << 10 })
	_ = r.wantFailure("alice", "flood", "event_size")
	r.want("alice", "two", "s1 two")
}

func TestPermissionsGoByKind(t *testing.T) {
	const ask = `"id":"q","method":"session/request_permission","params":{"sessionId":%q,"toolCall":{"toolCallId":"c"},"options":[` +
		`{"optionId":"A","kind":"allow_always"},{"optionId":"R","kind":"reject_always"},{"optionId":"a","kind":"allow_once"},{"optionId":"r","kind":"reject_once"}]}`
	chosen := make(chan string, 1)
	r := front(t, &fake{play: func(t turn) string {
		t.send(ask, t.session)
		chosen <- <-t.replies
		return endTurn
	}}, nil)
	engine, alice := r.Host().Engine, core.Principal{Tenant: "acme", User: "alice"}
	for want, answer := range map[string]*core.Answer{
		`"optionId":"a"`: {Approved: true}, `"optionId":"A"`: {Approved: true, Choice: "always"}, `"optionId":"r"`: {Choice: "always"}, `"cancelled"`: nil,
	} {
		stream, err := r.as("alice").Start(t.Context(), "", "go")
		for frame := (client.Frame{}); err == nil && !bytes.Contains(frame.Data, []byte("plan.proposal")); {
			frame, _, err = stream.Next()
		}
		if err == nil && answer == nil {
			err = engine.Cancel(t.Context(), alice, stream.Run.ID)
		} else if err == nil {
			_, err = engine.Answer(t.Context(), alice, stream.Run.ID, "", *answer)
		}
		if err != nil {
			t.Fatal(err)
		}
		if stream.Close(); !strings.Contains(<-chosen, want) {
			t.Errorf("the answer %+v did not give %s", answer, want)
		}
	}
}

func TestARequestForAFileIsRefused(t *testing.T) {
	front(t, &fake{play: func(t turn) string {
		t.send(`"id":7,"method":"fs/read_text_file","params":{"sessionId":%q,"path":"notes"}`, t.session)
		t.say(<-t.replies)
		return endTurn
	}}, nil).want("alice", "read", `{"code":-32601,"message":"Method not found"}`)
}

func TestDeltasDoNotAllocate(t *testing.T) {
	const deltas = 20_000
	f := &fake{play: func(t turn) string {
		line := `{"jsonrpc":"2.0","method":"session/update","params":{"sessionId":"` + t.session +
			`","update":{"sessionUpdate":"agent_message_chunk","content":{"type":"text","text":"a\n"}}}}` + "\n"
		_, _ = t.conn.Write(bytes.Repeat([]byte(line), deltas))
		return endTurn
	}}
	agent, err := acp.New(upstreams.Options{Config: f.start(t), Table: mapping.BuiltIn("acp"), EventSize: 1 << 20})
	if err != nil {
		t.Fatal(err)
	}
	defer agent.(io.Closer).Close()
	var sink counter
	allocs := testing.AllocsPerRun(1, func() {
		link, _ := agent.Start(t.Context(), &core.Turn{Prompt: "go"})
		err = link.Read(t.Context(), &sink)
	})
	if err != nil || sink.events != 2*(deltas+1) || allocs > deltas/20 {
		t.Errorf("%v allocations for a turn, %d events in two, %v", allocs, sink.events, err)
	}
}

type counter struct {
	upstreamtest.Call
	events int
}

func (c *counter) Event(*event.Event) { c.events++ }

func TestAUsersOwnTableKeepsTheName(t *testing.T) {
	agent := webtest.StartAgent(t, webtest.SSE(`{"say":"mine"}`))
	table := filepath.Join(t.TempDir(), "acp.yaml")
	if err := os.WriteFile(table, []byte("dialect: acp\nrequest: {json: {q: $message}}\ndecode: [{emit: text, set: {text: $say}}]"), 0o600); err != nil {
		t.Fatal(err)
	}
	front(t, &fake{}, func(cfg *config.Config) {
		cfg.Mappings, cfg.Upstreams[0] = []string{table}, upstreams.Config{Name: "own", Dialect: "acp", URL: agent.URL}
	}).want("alice", "hi", "mine")
}
