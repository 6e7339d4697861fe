package conformance

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var fourDialects = []string{"agui", "hermes", "kdcube", "koder"}

// patient bounds a wait so that a hang fails, however slow the machine.
func patient(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	t.Cleanup(cancel)
	return ctx
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

var builtIn = sync.OnceValues(func() (*mapping.Set, error) { return mapping.Load() })

// dialectOf finds a dialect by its own name or by that of one of its transports.
func dialectOf(t testing.TB, name string) (plug.Dialect, *mapping.Table) {
	tables, err := builtIn()
	must(t, err)
	all := dialects.All()
	dialect := all[slices.IndexFunc(all, func(d plug.Dialect) bool { return d.Name == name || d.Upstreams[name] != nil })]
	return dialect, tables.Table(dialect.Name)
}

// startAgent serves a script in every dialect. cfg may be nil.
func startAgent(t testing.TB, cfg *config.Config, script scripted.Script) *servertest.Proxy {
	routes := []core.Route{scripted.New(script).Route("script")}
	return servertest.Start(t, server.Options{Config: cfg, Dialects: dialects.All(), Routes: routes})
}

// upstreamAt describes a server that speaks every dialect as an upstream of one transport.
func upstreamAt(base, transport string) config.Upstream {
	if transport == "agui" || transport == "kap" {
		base += "/chat/agui/stream"
	}
	return config.Upstream{Name: transport, Dialect: transport, URL: base, Model: "script"}
}

// startProxy fronts an agent with one upstream for each transport, named after it.
func startProxy(t testing.TB, agent string, transports []string, adjust ...func(*config.Config)) *servertest.Proxy {
	cfg := config.Default()
	for _, transport := range transports {
		cfg.Upstreams = append(cfg.Upstreams, upstreamAt(agent, transport))
	}
	for _, change := range adjust {
		change(cfg)
	}
	return servertest.Start(t, server.Options{Config: cfg, Dialects: dialects.All()})
}

// client chats with a proxy through the code that the proxy itself uses toward agents,
// because these tests compare whole events, of which internal/sim/client keeps only the text.
type client struct {
	base, transport string
	tls             *tls.Config
}

// chat sends a message to the named upstream, and shows each event of the reply to see.
func (c client) chat(t testing.TB, upstream string, message event.Message, see func(*event.Event)) error {
	dialect, table := dialectOf(t, c.transport)
	cfg := upstreamAt(c.base, c.transport)
	connection, err := remote.New(remote.Options{URL: cfg.URL, TLS: c.tls, EventSize: 16 << 20})
	if err != nil {
		return err
	}
	agent, err := dialect.Upstreams[c.transport](upstreams.Options{Config: cfg, Client: connection, Table: table, Reconnect: time.Second})
	if err != nil {
		return err
	}
	if closer, ok := agent.(io.Closer); ok {
		defer closer.Close()
	}
	ctx, cancel := context.WithCancel(patient(t))
	defer cancel()
	message.ID, message.Role = "m1", event.RoleUser
	link, err := agent.Start(ctx, &core.Turn{
		Key: rand.Text(), Prompt: message.Text, Files: message.Files, Agent: upstream,
		Messages: func(context.Context) ([]event.Message, error) { return []event.Message{message}, nil },
	})
	if err != nil {
		return err
	}
	return link.Read(ctx, strictSink{t, see})
}

// strictSink fails the test where a real client would have had to forgive something.
type strictSink struct {
	t   testing.TB
	see func(*event.Event)
}

func (s strictSink) Event(e *event.Event)   { s.see(e) }
func (s strictSink) Flush()                 {}
func (s strictSink) Session(string)         {}
func (s strictSink) Malformed(err error)    { s.t.Errorf("malformed frame: %v", err) }
func (s strictSink) Reconnecting(err error) { s.t.Errorf("lost connection: %v", err) }

// send makes a request as the token's user, with a body of JSON or a form.
func send(t testing.TB, token, method, url, body string) webtest.Stream {
	t.Helper()
	headers := []string{"Content-Type", "application/json"}
	if strings.HasPrefix(body, "--part") {
		headers[1] = "multipart/form-data; boundary=part"
	}
	if token != "" {
		headers = append(headers, "Authorization", "Bearer "+token)
	}
	return webtest.Open(t, method, url, body, headers...)
}
