package console_test

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
)

var anonymous = core.Principal{Tenant: "default", User: "anonymous"}

func TestOneStreamCarriesFourDialectsPastAPrompt(t *testing.T) {
	v := visit(t, serve(t, nil, func(s *scripted.Stage) {
		answer := s.Ask("approval", "May I?")
		s.Text(fmt.Sprintf("%v/%s/%s", answer.Approved, answer.Choice, answer.Text))
		s.Done()
	}), "")
	id := v.start(object{"message": "go"}).ID
	s := v.watch(id, 0)
	answer := object{"run": id, "prompt": s.until("prompt").Fields["id"], "approved": true, "choice": "always", "text": "fine"}
	v.expect(http.StatusNoContent, "/api/answer", answer)

	var carriers []string
	for _, frame := range s.until("text").Frames {
		if !strings.Contains(frame.Rule, frame.Dialect+".yaml:") {
			t.Errorf("a frame of %s names the rule %q", frame.Dialect, frame.Rule)
		}
		if strings.Contains(frame.Data, "true/always/fine") {
			carriers = append(carriers, frame.Dialect)
		}
	}
	if want := []string{"agui", "hermes", "kdcube", "koder"}; !slices.Equal(carriers, want) {
		t.Errorf("the text is in %v, want %v", carriers, want)
	}
	s.until("done")
	if rest := s.data(); rest != "" {
		t.Errorf("after the ending: %s", rest)
	}
	v.expect(http.StatusConflict, "/api/answer", answer)
}

func TestAStreamResumesExactlyAtEveryRecord(t *testing.T) {
	v := visit(t, serve(t, nil, func(s *scripted.Stage) {
		s.Reasoning("hm")
		s.ToolStart("c1", "search", `{"q":1}`)
		s.ToolEnd("c1", "found", true)
		greet(s)
	}), "")
	id := v.start(object{"message": "go"}).ID
	whole := v.watch(id, 0)
	whole.until("done")
	for after := range whole.seen {
		rest := v.watch(id, after)
		if rest.until("done"); !reflect.DeepEqual(rest.seen, whole.seen[after:]) {
			t.Errorf("after %d: got %+v, want %+v", after, rest.seen, whole.seen[after:])
		}
	}
}

func TestSteerAndCancel(t *testing.T) {
	v := visit(t, serve(t, nil, func(s *scripted.Stage) {
		s.Reasoning("waiting")
		s.Text(s.Steered())
		s.Hang()
	}), "")
	started := v.start(object{"message": "go"})
	s := v.watch(started.ID, 0)
	s.until("reasoning")
	if live := v.recent(); len(live) != 1 || live[0].State != "running" || live[0].Message != "go" {
		t.Errorf("the live run is listed as %+v", live)
	}
	v.expect(http.StatusConflict, "/api/start", object{"message": "again", "session": started.Session})
	v.expect(http.StatusNoContent, "/api/steer", object{"run": started.ID, "text": "left"})
	if got := s.until("text").Fields["text"]; got != "left" {
		t.Errorf("the agent heard %q", got)
	}
	v.expect(http.StatusNoContent, "/api/cancel", object{"run": started.ID})
	s.until("cancelled")
}

func TestRecentRunsIncludeOtherClients(t *testing.T) {
	proxy := serve(t, nil, greet)
	v := visit(t, proxy, "")
	const oddID = "a/b?c#d &é"
	_, err := proxy.Host().Engine.Start(t.Context(), core.Request{Principal: anonymous, Dialect: "agui", Session: "s", Run: oddID, Prompt: "theirs"})
	if err != nil {
		t.Fatal(err)
	}
	v.watch(oddID, 0).until("done")
	ours := v.start(object{"message": strings.Repeat("é", 500), "session": "s", "upstream": "zweiter ä"})
	v.watch(ours.ID, 0).until("done")
	want := []run{
		{ours.ID, "s", "console", "zweiter ä", "done", strings.Repeat("é", 120) + "…"},
		{oddID, "s", "agui", "first", "done", "theirs"},
	}
	if got := v.recent(); !slices.Equal(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}

func TestRecentRunsAreBounded(t *testing.T) {
	v := visit(t, serve(t, nil, greet), "")
	for i := range 25 {
		v.watch(v.start(object{"message": "alone", "session": fmt.Sprint(i)}).ID, 0).until("done")
	}
	for i := range 12 {
		v.watch(v.start(object{"message": fmt.Sprint("turn ", i), "session": "long"}).ID, 0).until("done")
	}
	if got := v.recent(); len(got) != 10+19 || got[0].Message != "turn 11" || got[9].Message != "turn 2" {
		t.Errorf("got %d runs: %+v", len(got), got)
	}
}

const acmeTable = `dialect: acme
request: {json: {q: $message}}
decode:
  - {frame: chunk, emit: text, set: {text: $body}}
  - {frame: bye, emit: title, set: {text: $title}, also: [{emit: done}]}
`

func withAcme(t *testing.T, url string) *config.Config {
	cfg := servertest.Config(t, "acme="+url)
	cfg.Mappings = []string{filepath.Join(t.TempDir(), "acme.yaml")}
	if err := os.WriteFile(cfg.Mappings[0], []byte(acmeTable), 0o600); err != nil {
		t.Fatal(err)
	}
	return cfg
}

func TestEachEventNamesTheRuleThatDecodedIt(t *testing.T) {
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		const chunk, odd = "event: chunk\ndata: {\"body\":\"a\"}\n\n", "event: odd\ndata: {\"x\":1}\n\n"
		_, _ = io.WriteString(w, chunk+chunk+odd+odd+chunk+"event: bye\ndata: {\"title\":\"t\"}\n\n")
	}))
	defer agent.Close()
	cfg := withAcme(t, agent.URL)
	v := visit(t, serve(t, cfg, greet), "")
	s := v.watch(v.start(object{"message": "go"}).ID, 0)
	s.until("done")
	var got []string
	for _, r := range s.seen {
		rule := "-"
		if r.Rule != nil {
			_, rule = filepath.Split(*r.Rule)
		}
		got = append(got, r.Kind+" "+rule)
	}
	want := []string{"start -", "text acme.yaml:4", "text acme.yaml:4", "custom ", "custom ", "text acme.yaml:4", "title acme.yaml:5", "done acme.yaml:5"}
	if !slices.Equal(got, want) {
		t.Errorf("got %q, want %q", got, want)
	}
}

func TestBadRequestsNameTheirCause(t *testing.T) {
	v := visit(t, serve(t, nil, greet), "")
	for _, c := range []struct {
		path   string
		body   any
		status int
		cause  string
	}{
		{"/api/start", object{"message": " "}, http.StatusBadRequest, "needs a message"},
		{"/api/start", object{"message": 1}, http.StatusBadRequest, "message"},
		{"/api/start", object{"message": "hi", "upstream": "nobody"}, http.StatusBadRequest, "nobody"},
		{"/api/steer", object{"run": "r"}, http.StatusBadRequest, "needs text"},
		{"/api/cancel", object{}, http.StatusNotFound, "run"},
		{"/api/stream?run=r&after=-1", nil, http.StatusBadRequest, "after"},
		{"/static/missing.js", nil, http.StatusNotFound, "no such file"},
		{"/static/wire", nil, http.StatusNotFound, "no such file"},
	} {
		text, _ := v.expect(c.status, c.path, c.body)
		if got := decode[struct{ Error struct{ Message string } }](t, text); !strings.Contains(got.Error.Message, c.cause) {
			t.Errorf("%s: %s does not name %q", c.path, text, c.cause)
		}
	}
}
