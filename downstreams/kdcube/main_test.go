package kdcube_test

import (
	"context"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams/kdcube"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/upstreams"
	upstream "github.com/dragoman/dragoman/upstreams/kdcube"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const patience = 30 * time.Second

func serve(t *testing.T, o server.Options, script scripted.Script) *servertest.Proxy {
	t.Helper()
	o.Dialects = []plug.Dialect{{
		Name: "kdcube", Mount: kdcube.Mount, Upstreams: map[string]upstreams.Factory{"kdcube": upstream.New, "kdcube+socketio": upstream.NewSocketIO},
	}}
	if script != nil {
		o.Routes = []core.Route{scripted.New(script).Route("agent")}
	}
	return servertest.Start(t, o)
}

func echo(s *scripted.Stage) {
	s.Text(s.Turn.Prompt)
	for _, file := range s.Turn.Files {
		s.Text(" " + file.Name + "=" + string(file.Data))
	}
	s.Done()
}

// halves says the prompt, and "!" once it may.
func halves(proceed <-chan struct{}) scripted.Script {
	return func(s *scripted.Stage) {
		s.Text(s.Turn.Prompt)
		if s.Await(proceed) {
			s.Text("!")
			s.Done()
		}
	}
}

func withUsers(cfg *config.Config) *config.Config {
	cfg.Auth.Tokens = []config.Token{
		{Token: "alice-0123456789abcdef", Tenant: "acme", User: "alice", Tenants: []string{"beta"}},
		{Token: "bob-0123456789abcdef", Tenant: "zeta", User: "bob"},
	}
	return cfg
}

// doc is a JSON document.
type doc []byte

func (d doc) get(path string) string {
	return jsonscan.Text(jsonscan.Get(d, strings.Split(path, ".")...))
}

// user calls one proxy.
type user struct {
	t      *testing.T
	client *upstreams.Client
	ctx    context.Context
}

// as takes the names and values of headers.
func as(t *testing.T, proxy *servertest.Proxy, headers ...string) user {
	t.Helper()
	options := remote.Options{URL: proxy.URL, Headers: map[string]string{}}
	for i := 0; i < len(headers); i += 2 {
		options.Headers[headers[i]] = headers[i+1]
	}
	client, err := remote.New(options)
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(t.Context(), patience)
	t.Cleanup(cancel)
	return user{t, client, ctx}
}

func bearer(name string) []string {
	return []string{"Authorization", "Bearer " + name + "-0123456789abcdef"}
}

func request(target string) upstreams.Request {
	path, query, _ := strings.Cut(target, "?")
	r := upstreams.Request{Path: path, Query: map[string][]string{}, Header: http.Header{}}
	for pair := range strings.SplitSeq(query, "&") {
		if name, value, ok := strings.Cut(pair, "="); ok {
			r.Query.Set(name, value)
		}
	}
	return r
}

func (u user) do(r upstreams.Request) (*upstreams.Response, doc) {
	u.t.Helper()
	response, err := u.client.Open(u.ctx, r)
	if err != nil {
		u.t.Fatal(err)
	}
	defer response.Close()
	body, err := io.ReadAll(response.Body)
	if err != nil {
		u.t.Fatal(err)
	}
	return response, body
}

// call posts the body if there is one, and fails on any other status.
func (u user) call(status int, target, body string) doc {
	u.t.Helper()
	r := request(target)
	if body != "" {
		r.Body = []byte(body)
	}
	response, reply := u.do(r)
	if response.Status != status {
		u.t.Fatalf("%s %s: %d %s, want %d", target, body, response.Status, reply, status)
	}
	return reply
}

// send posts the members of a wrapped message to conversation c.
func (u user) send(peer, members string) doc {
	u.t.Helper()
	return u.call(http.StatusOK, "/sse/chat?stream_id="+peer, `{"message":{"conversation_id":"c",`+members+`}}`)
}

// listener is a peer's stream.
type listener struct {
	t *testing.T
	upstreams.Source
	// text, types and lastID are of the frames read so far.
	text, lastID string
	types        []string
}

func (u user) listen(peer string, lastID ...string) *listener {
	u.t.Helper()
	r := request("/sse/stream?stream_id=" + peer)
	r.Header["Last-Event-Id"] = lastID
	stream, err := u.client.Stream(u.ctx, r)
	if err != nil {
		u.t.Fatal(err)
	}
	u.t.Cleanup(func() { _ = stream.Close() })
	l := &listener{t: u.t, Source: stream}
	l.until("ready")
	l.types = nil
	return l
}

// until reads up to a frame of a type, of a conversation state, or else of a name.
func (l *listener) until(what string) doc {
	l.t.Helper()
	for {
		var frame event.Frame
		if err := l.Next(&frame); err != nil {
			l.t.Fatalf("no %s after %q: %v", what, l.types, err)
		}
		d := doc(string(frame.Data))
		label := string(frame.Name)
		for _, finer := range []string{d.get("type"), d.get("data.state")} {
			if finer != "" {
				label = finer
			}
		}
		if l.types = append(l.types, label); len(frame.ID) > 0 {
			l.lastID = string(frame.ID)
		}
		if d.get("delta.marker") == "answer" {
			l.text += d.get("delta.text")
		}
		if label == what {
			return d
		}
	}
}

func expect[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s is %v, want %v", what, got, want)
	}
}

// eventually polls for what nothing signals.
func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUpAt := time.Now().Add(patience); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUpAt) {
			t.Fatalf("%s never happened", what)
		}
	}
}
