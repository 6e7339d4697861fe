package console_test

import (
	"bufio"
	"encoding/json"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/upstreams/table"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func serve(t *testing.T, cfg *config.Config, script scripted.Script) *servertest.Proxy {
	t.Helper()
	return servertest.Start(t, server.Options{
		Config: cfg, Dialects: dialects.All(), TableUpstream: table.New,
		Routes: []core.Route{scripted.New(script).Route("first"), scripted.New(script).Route("zweiter ä")},
	})
}

func greet(s *scripted.Stage) {
	s.Text("Hello")
	s.Done()
}

// visitor calls the console as one browser would.
type visitor struct {
	t      *testing.T
	base   string
	header http.Header
	jar    http.CookieJar
}

func visit(t *testing.T, proxy *servertest.Proxy, token string) *visitor {
	v := &visitor{t: t, base: proxy.URL + "/console", header: http.Header{}}
	if token != "" {
		v.header.Set("Authorization", "Bearer "+token)
	}
	return v
}

// open sends a GET if the body is nil.
func (v *visitor) open(path string, body any) *http.Response {
	v.t.Helper()
	method, data := http.MethodGet, ""
	if body != nil {
		encoded, err := json.Marshal(body)
		if err != nil {
			v.t.Fatal(err)
		}
		method, data = http.MethodPost, string(encoded)
	}
	request, err := http.NewRequestWithContext(v.t.Context(), method, v.base+path, strings.NewReader(data))
	if err != nil {
		v.t.Fatal(err)
	}
	request.Header, request.Close = v.header.Clone(), true
	response, err := (&http.Client{Jar: v.jar, Timeout: time.Minute}).Do(request)
	if err != nil {
		v.t.Fatal(err)
	}
	return response
}

func (v *visitor) expect(status int, path string, body any) (string, http.Header) {
	v.t.Helper()
	response := v.open(path, body)
	defer response.Body.Close()
	text, err := io.ReadAll(response.Body)
	if err != nil || response.StatusCode != status {
		v.t.Fatalf("%s: got %d %s (%v), want %d", path, response.StatusCode, text, err, status)
	}
	return string(text), response.Header
}

func decode[T any](t *testing.T, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

type object = map[string]any

type run struct{ ID, Session, Client, Upstream, State, Message string }

func (v *visitor) start(body object) run {
	v.t.Helper()
	text, _ := v.expect(http.StatusCreated, "/api/start", body)
	return decode[run](v.t, text)
}

func (v *visitor) recent() []run {
	v.t.Helper()
	text, _ := v.expect(http.StatusOK, "/api/runs", nil)
	return decode[[]run](v.t, text)
}

type record struct {
	N      int
	Kind   string
	Fields object
	Rule   *string
	Frames []struct{ Dialect, Name, ID, Rule, Data string }
}

type stream struct {
	t     *testing.T
	lines *bufio.Scanner
	run   run
	seen  []record
}

func (v *visitor) watch(id string, after int) *stream {
	v.t.Helper()
	response := v.open("/api/stream?run="+url.QueryEscape(id)+"&after="+strconv.Itoa(after), nil)
	v.t.Cleanup(func() { response.Body.Close() })
	if response.StatusCode != http.StatusOK {
		v.t.Fatalf("the stream of %q: status %d", id, response.StatusCode)
	}
	s := &stream{t: v.t, lines: bufio.NewScanner(response.Body)}
	s.run = decode[run](v.t, s.data())
	return s
}

// data is empty once the stream has closed.
func (s *stream) data() string {
	for s.lines.Scan() {
		if data, ok := strings.CutPrefix(s.lines.Text(), "data: "); ok {
			return data
		}
	}
	return ""
}

func (s *stream) until(kind string) record {
	s.t.Helper()
	for data := s.data(); data != ""; data = s.data() {
		next := decode[record](s.t, data)
		if s.seen = append(s.seen, next); next.Kind == kind {
			return next
		}
	}
	s.t.Fatalf("the stream closed before %s, after %+v", kind, s.seen)
	return record{}
}
