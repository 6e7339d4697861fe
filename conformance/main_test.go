package conformance

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"io"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

func TestMain(m *testing.M) {
	// fasthttp keeps one goroutine for its Date header until the process ends.
	goleak.VerifyTestMain(m, goleak.IgnoreAnyFunction("github.com/valyala/fasthttp.updateServerDate.func1"))
}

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

// client chats with a proxy through the code that the proxy itself uses toward agents.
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

var plainHTTP = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

// reply is a response whose body has not been read. It is closed when the test ends.
type reply struct {
	status int
	body   io.Reader
}

func send(t testing.TB, token, method, url, body string) reply {
	t.Helper()
	request, err := http.NewRequestWithContext(patient(t), method, url, strings.NewReader(body))
	must(t, err)
	request.Header.Set("Content-Type", "application/json")
	if strings.HasPrefix(body, "--part") {
		request.Header.Set("Content-Type", "multipart/form-data; boundary=part")
	}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	response, err := plainHTTP.Do(request)
	must(t, err)
	t.Cleanup(func() { _ = response.Body.Close() })
	return reply{response.StatusCode, response.Body}
}

func (r reply) text(t testing.TB) string {
	t.Helper()
	text, err := io.ReadAll(r.body)
	must(t, err)
	return string(text)
}

// until reads a stream up to and including a piece of text.
func (r reply) until(t testing.TB, want string) string {
	t.Helper()
	var read string
	for buffer := make([]byte, 4096); !strings.Contains(read, want); {
		n, err := r.body.Read(buffer)
		if read += string(buffer[:n]); err != nil && !strings.Contains(read, want) {
			t.Fatalf("the stream ended (%v) without %q:\n%s", err, want, read)
		}
	}
	return read
}
