package table

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var tables = map[string]string{
	"lines": `route: {path: /lines, cancel: /lines/stop, read: {message: $q, session: $chat}, framing: ndjson}
encode:
  - {kind: text, json: {s: $text}}
  - {kind: done, json: {end: true}}
  - {kind: [error, cancelled], json: {why: $message}}`,
	"events": `route: {method: GET, path: "/events/{chat}", read: {message: $q, session: $chat}}
encode:
  - {kind: text, frame: token, text: $text}
  - {kind: done, text: "[DONE]"}`,
	"plain": `route: {path: /plain, read: {message: $, session: $chat}, framing: text}
encode: [{kind: text, text: $text}]`,
	"whole": `route: {path: /whole, read: {message: {$last: $said}}, framing: json}
encode:
  - {kind: text, skip: true}
  - {kind: done, json: {answer: $run.answer}}`,
}

// start serves every table to alice and bob, whose names are their tokens. The agent tells of each turn that is cancelled.
func start(t *testing.T) (url string, cancelled chan struct{}) {
	cancelled = make(chan struct{}, 1)
	agent := scripted.New(func(s *scripted.Stage) {
		switch s.Text("re: " + s.Turn.Prompt); s.Turn.Prompt {
		case "fail":
			s.Fail("No credit.")
			return
		case "hang":
			<-s.Cancelled()
			cancelled <- struct{}{}
		case "ask":
			if s.Ask("approval", "Sure?").Approved {
				s.Text("Done.")
			}
		case "two":
			s.Emit(event.New(event.Text).SetString(event.FieldText, "aside").SetString(event.FieldChild, "c"),
				event.New(event.Text).SetString(event.FieldText, "2nd").SetBool(event.FieldFresh, true))
		}
		s.Done()
	})
	dialects := []plug.Dialect{{Name: "table", Mount: Mount}}
	for name, text := range tables {
		dialects = append(dialects, plug.Dialect{Name: name, Table: "dialect: " + name + "\n" + text})
	}
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: "alice", Tenant: "acme", User: "alice"}, {Token: "bob", Tenant: "acme", User: "bob"}}
	return servertest.Start(t, server.Options{Config: cfg, Dialects: dialects, Routes: []core.Route{agent.Route("agent")}}).URL, cancelled
}

func TestRequestsAndReplies(t *testing.T) {
	url, _ := start(t)
	const json, form = "application/json", "application/x-www-form-urlencoded"
	for _, c := range []struct {
		user, target, mediaType, body string
		status                        int
		want                          string
	}{
		{"alice", "POST /lines", json, `{"q":"two"}`, 200, `{"s":"re: two"}` + "\n" + `{"s":"\n\n2nd"}` + "\n" + `{"end":true}` + "\n"},
		{"alice", "POST /lines", form, "q=a%26b", 200, `{"s":"re: a&b"}`},
		{"alice", "POST /lines", form, `{"q":"fail"}`, 200, `{"why":"No credit."}`},
		{"alice", "POST /lines", json, `{"chat":"c"}`, 400, "no message"},
		{"alice", "POST /lines", json, `{"q":`, 400, "JSON"},
		{"eve", "POST /lines", json, `{"q":"hi"}`, 401, "error"},
		{"alice", "GET /events/c1?q=a%0Aevent:+b", "", "", 200, "event: token\ndata: re: a\ndata: event: b\n\ndata: [DONE]\n\n"},
		{"alice", "POST /plain", "text/plain", "fail", 200, "re: fail\n\nError: No credit."},
		{"alice", "POST /plain?chat=c2", "text/plain", "ask", 200, "re: ask\n\nSure?\n\nReply \"yes\" to approve."},
		{"bob", "POST /plain?chat=c2", "text/plain", "yes", 200, "re: yes"},
		{"alice", "POST /plain?chat=c2", "text/plain", "yes", 200, "Done."},
		{"alice", "POST /whole", json, `{"said":["one","two"]}`, 200, `{"answer":"re: two\n\n2nd"}`},
		{"alice", "POST /whole", json, `{"said":["fail"]}`, 502, "No credit."},
	} {
		method, path, _ := strings.Cut(c.target, " ")
		got := webtest.Send(t, method, url+path, c.body, "Authorization", "Bearer "+c.user, "Content-Type", c.mediaType)
		if isWhole := c.mediaType == "text/plain"; got.Status != c.status || !strings.Contains(got.Body, c.want) || isWhole && got.Body != c.want {
			t.Errorf("%s %s: got %d %q, want %d %q", c.target, c.body, got.Status, got.Body, c.status, c.want)
		}
	}
}

func TestCancel(t *testing.T) {
	url, cancelled := start(t)
	response := webtest.Open(t, http.MethodPost, url+"/lines", `{"q":"hang","chat":"c"}`, "Authorization", "Bearer alice")
	if _, err := response.Body.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		user, path string
		status     int
	}{{"bob", "/lines/stop", 204}, {"alice", "/lines", 409}, {"alice", "/lines/stop", 204}} {
		if got := webtest.Send(t, http.MethodPost, url+c.path, `{"q":"hi","chat":"c"}`, "Authorization", "Bearer "+c.user); got.Status != c.status {
			t.Errorf("%+v: got %d %s", c, got.Status, got.Body)
		}
	}
	if rest := response.Text(); !strings.HasSuffix(rest, `{"why":"cancelled by the user"}`+"\n") {
		t.Fatalf("the stream went on with %q", rest)
	}
	<-cancelled
}
