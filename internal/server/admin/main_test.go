package admin_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/upstreams/table"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func want[T comparable](t *testing.T, got, wanted T) {
	t.Helper()
	if got != wanted {
		t.Errorf("got  %v\nwant %v", got, wanted)
	}
}

func wantIn(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%s is not in %s", part, text)
		}
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for giveUpAt := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(giveUpAt) {
			t.Fatalf("never saw that %s", what)
		}
	}
}

// record is what several goroutines have written.
type record struct {
	mu   sync.Mutex
	text bytes.Buffer
}

func (r *record) Write(p []byte) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.Write(p)
}

func (r *record) String() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.text.String()
}

// model is an OpenAI server that says its name, for 30 tokens in and 12 out. It
// fails a turn whose prompt holds FAIL, and never ends one whose prompt holds HANG.
type model struct {
	// entry is its part of an upstream's, and heard has the requests.
	entry string
	heard record
}

// A cancelled turn's prompt may be joined to the next one.
var endsInHang = regexp.MustCompile(`HANG \w+"`)

func newModel(t *testing.T, name string) *model {
	m := new(model)
	s := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		fmt.Fprintln(&m.heard, r.Header, string(body))
		if body = body[max(0, bytes.LastIndex(body, []byte(`"user"`))):]; bytes.Contains(body, []byte("FAIL")) {
			http.Error(w, "out of order", http.StatusBadGateway)
			return
		}
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprintf(w, `data: {"choices":[{"index":0,"delta":{"content":%q}}]}`+"\n\n", name)
		if w.(http.Flusher).Flush(); endsInHang.Match(body) {
			<-r.Context().Done()
			return
		}
		fmt.Fprint(w, `data: {"choices":[{"index":0,"delta":{},"finish_reason":"stop"}],"usage":{"prompt_tokens":30,"completion_tokens":12}}`+"\n\ndata: [DONE]\n\n")
	}))
	t.Cleanup(s.Close)
	m.entry = fmt.Sprintf(`name: %s, dialect: openai, model: %[1]s-model, url: "%s/v1"`, name, s.URL)
	return m
}

// unreachable is the URL of a port that the test holds, and on which nobody listens.
func unreachable(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	conn, err := net.Dial("tcp", listener.Addr().String())
	must(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	return "http://" + conn.LocalAddr().String()
}

// Each token is the start of its user's name.
const people = `
auth:
  tokens:
    - {token: alice, tenant: acme, user: alice, roles: [hr, "a,b"]}
    - {token: amir, tenant: acme, user: amir}
    - {token: bob, tenant: zeta, user: "bob/ü\n%", roles: [hr]}
    - {token: olga, tenant: acme, user: olga, roles: [operator]}
  passwords:
    - {password: ops, tenant: acme, user: otto, roles: [operator]}
`

const bobsPath = "zeta/bob%2F%C3%BC%0A%25"

var alice = core.Principal{Tenant: "acme", User: "alice"}

func configOf(t *testing.T, more string, upstreams ...string) *config.Config {
	cfg, err := config.Parse("test.yaml", []byte("upstreams: [{"+strings.Join(upstreams, "}, {")+"}]"+people+more))
	must(t, err)
	return cfg
}

type proxy struct {
	*servertest.Proxy
	t   *testing.T
	log *record
}

// start serves a configuration. The store may be nil.
func start(t *testing.T, cfg *config.Config, store server.Store) proxy {
	log := new(record)
	options := server.Options{Config: cfg, Dialects: dialects.All(), TableUpstream: table.New, Store: store, Log: zerolog.New(log).Level(zerolog.WarnLevel)}
	return proxy{servertest.Start(t, options), t, log}
}

var plainHTTP = &http.Client{
	Transport: &http.Transport{DisableKeepAlives: true}, Timeout: time.Minute,
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
}

// call takes a request such as "GET /path BODY", and headers as pairs.
func (p proxy) call(token, line string, headers ...string) (status int, header http.Header, text string) {
	p.t.Helper()
	parts := append(strings.SplitN(line, " ", 3), "")
	request, err := http.NewRequest(parts[0], p.URL+parts[1], strings.NewReader(parts[2]))
	must(p.t, err)
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	for i := 0; i < len(headers); i += 2 {
		request.Header.Set(headers[i], headers[i+1])
	}
	response, err := plainHTTP.Do(request)
	must(p.t, err)
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	must(p.t, err)
	return response.StatusCode, response.Header, string(body)
}

func (p proxy) expect(status int, token, line string, headers ...string) string {
	p.t.Helper()
	got, _, text := p.call(token, line, headers...)
	if got != status {
		p.t.Fatalf("%s by %s: got %d %s, want %d", line, token, got, text, status)
	}
	return text
}

func (p proxy) admin(path string) string {
	p.t.Helper()
	return p.expect(http.StatusOK, "olga", "GET /admin/v1"+path)
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	must(t, json.Unmarshal([]byte(text), &value))
	return value
}

func (p proxy) client(o client.Options) *client.Client {
	o.URL = p.URL
	c := client.New(o)
	p.t.Cleanup(c.Close)
	return c
}

// ask runs a turn, and returns its answer or its error.
func (p proxy) ask(token, agent, session, prompt string) string {
	ctx, cancel := context.WithTimeout(p.t.Context(), time.Minute)
	defer cancel()
	_, answer, err := p.client(client.Options{Dialect: client.Koder, Token: token, Agent: agent}).Turn(ctx, session, prompt)
	if err != nil {
		return "error: " + err.Error()
	}
	return answer
}

// hang starts a run that never ends, and returns once the agent has it.
func (p proxy) hang(token string, agent *model, session string) string {
	prompt := "HANG " + token + session
	run, _, err := p.client(client.Options{Dialect: client.Koder, Token: token}).Submit(p.t.Context(), session, prompt)
	must(p.t, err)
	eventually(p.t, "the agent has the turn", func() bool { return strings.Contains(agent.heard.String(), prompt) })
	return run.ID
}
