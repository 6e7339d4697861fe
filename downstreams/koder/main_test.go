package koder_test

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams/koder"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func TestMain(m *testing.M) { leaks.Main(m) }

const patience = time.Minute

type envelope struct {
	ID      string         `json:"id"`
	TS      string         `json:"ts"`
	Type    string         `json:"type"`
	Run     string         `json:"run_id"`
	Child   *string        `json:"child_id"`
	Seq     int64          `json:"seq"`
	Payload map[string]any `json:"payload"`
}

type reply struct {
	status  int
	Run     string `json:"run_id"`
	Session string `json:"session_id"`
	State   string `json:"state"`
	Replay  string `json:"replay_uri"`
	Active  string `json:"active_run_id"`
	Error   struct{ Code, Message string }
}

type client struct {
	*testing.T
	*servertest.Proxy
}

func serve(t *testing.T, script scripted.Script, changes ...func(*config.Config)) client {
	cfg, agent := config.Default(), scripted.New(script)
	for _, change := range changes {
		change(cfg)
	}
	agent.Has.FileURLs = true
	return client{t, servertest.Start(t, server.Options{
		Config: cfg, Dialects: []plug.Dialect{{Name: "koder", Mount: koder.Mount}}, Routes: []core.Route{agent.Route("agent")},
	})}
}

func withUsers(cfg *config.Config) {
	cfg.Auth.Tokens = []config.Token{{Token: "ann-token", Tenant: "a", User: "ann"}, {Token: "bob-token", Tenant: "b", User: "bob"}}
}

func (c client) must(err error) {
	if c.Helper(); err != nil {
		c.Fatal(err)
	}
}

// open sends a request below /v1/agent/runs. headers are names and values in turn.
func (c client) open(method, path, body string, headers ...string) (int, io.ReadCloser) {
	c.Helper()
	response := webtest.Open(c, method, c.URL+"/v1/agent/runs"+path, body, headers...)
	return response.Status, response.Body
}

func (c client) call(method, path, body string, headers ...string) (r reply) {
	c.Helper()
	status, content := c.open(method, path, body, headers...)
	c.must(json.NewDecoder(content).Decode(&r))
	r.status = status
	return r
}

func (c client) post(want int, path, body string, headers ...string) reply {
	c.Helper()
	r := c.call(http.MethodPost, path, body, headers...)
	if r.status != want {
		c.Fatalf("POST %s: %+v, want status %d", path, r, want)
	}
	return r
}

// start returns the path of a new run.
func (c client) start(headers ...string) string {
	c.Helper()
	return "/" + c.post(http.StatusCreated, "", `{"prompt":"go"}`, headers...).Run
}

// stream reads SSE or JSONL.
type stream struct {
	client
	lines  *bufio.Reader
	events []envelope
}

func (c client) watch(path string, headers ...string) *stream {
	c.Helper()
	status, body := c.open(http.MethodGet, path, "", headers...)
	if status != http.StatusOK {
		c.Fatalf("GET %s: status %d", path, status)
	}
	return &stream{client: c, lines: bufio.NewReader(body)}
}

// until reads up to a state of the parent run, or with "" to the end.
func (s *stream) until(state string) []envelope {
	s.Helper()
	for {
		line, err := s.lines.ReadString('\n')
		if err == io.EOF && state == "" {
			return s.events
		}
		s.must(err)
		if line = strings.TrimPrefix(line, "data: "); line[0] == '{' {
			var e envelope
			s.must(json.Unmarshal([]byte(line), &e))
			if s.events = append(s.events, e); e.Child == nil && e.Payload["state"] == state {
				return s.events
			}
		}
	}
}

func ofType(events []envelope, typ string) []envelope {
	return slices.DeleteFunc(slices.Clone(events), func(e envelope) bool { return e.Type != typ })
}

func joined(events []envelope, typ, member, separator string) string {
	var parts []string
	for _, e := range ofType(events, typ) {
		parts = append(parts, e.Payload[member].(string))
	}
	return strings.Join(parts, separator)
}

func textOf(events []envelope) string   { return joined(events, "text.delta", "text", "") }
func statesOf(events []envelope) string { return joined(events, "run.lifecycle", "state", " ") }

func equal[T comparable](t *testing.T, what string, got, want T) {
	if t.Helper(); got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

func fullTurn(s *scripted.Stage) {
	s.Reasoning("hm")
	s.ToolStart("a", "grep", `{"q":["é",1.5,null,true]}`)
	s.ToolEnd("a", "no match", false)
	s.Text("line\n")
	s.Text("\"two\" 🙂")
	s.Done()
}
