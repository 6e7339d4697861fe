package sessions_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/translators"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var alice = core.Principal{Tenant: "acme", User: "alice"}

type fixture struct {
	*servertest.Proxy
	t *testing.T
}

// start serves an agent that plays the lines of each prompt as events.
func start(t *testing.T, plays map[string][]string) fixture {
	agent := scripted.New(func(s *scripted.Stage) {
		for _, line := range plays[s.Turn.Prompt] {
			s.Emit(translatortest.Event(t, line))
		}
		s.Done()
	})
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: "alice", Tenant: alice.Tenant, User: alice.User}}
	return fixture{servertest.Start(t, server.Options{Config: cfg, Routes: []core.Route{agent.Route("main")}}), t}
}

type ignored struct{}

func (ignored) Encode(*event.Event, func(*event.Frame)) bool { return false }

func (f fixture) play(session, run string, message event.Message) {
	f.t.Helper()
	info, err := f.Host().Engine.Start(f.t.Context(), core.Request{Principal: alice, Session: session, Run: run, Messages: []event.Message{message}})
	if err == nil {
		err = f.Host().Read(f.t.Context(), info, core.View{Encoder: func(*event.Run) event.Encoder { return ignored{} }}, func(*event.Frame) {})
	}
	if err != nil {
		f.t.Fatal(err)
	}
}

func (f fixture) call(method, path, body string) webtest.Reply {
	return webtest.Send(f.t, method, f.URL+"/v1/sessions"+path, body, "Authorization", "Bearer alice")
}

func at(reply webtest.Reply, path ...string) string {
	return translators.Text(translators.Get([]byte(reply.Body), path...))
}

func TestEachFormatHasTheWholeConversation(t *testing.T) {
	f := start(t, map[string][]string{
		"look": {`reasoning {"text":"Hm."}`, `tool.start {"id":"a","name":"see","args":{"n":1}}`, `tool.end {"id":"a","result":"rain"}`,
			`text {"text":"Rain."}`, `files {"items":[{"filename":"a.csv","hosted_uri":"https://files.test/a"}]}`},
		"print": {`tool.start {"id":"b","name":"print","args":{}}`, `error {"code":"paper","message":"Out of paper."}`},
		"paint": {`tool.start {"id":"c","name":"paint","args":{}}`},
	})
	f.play("a/b", "r1", event.Message{ID: "u1", Role: "user", Text: "look", Files: []event.File{{Name: "a.png", Mime: "image/png", Data: []byte("hi")}}})
	f.play("a/b", "r2", event.Message{Role: "user", Text: "print"})
	f.play("a/b", "r3", event.Message{Role: "user", Text: "paint"})
	for format, want := range map[string]string{
		"agui": `[
			{"id":"u1","role":"user","content":[{"type":"text","text":"look"},{"type":"image","source":{"type":"data","value":"aGk=","mimeType":"image/png"},"metadata":{"filename":"a.png"}}]},
			{"id":"r1-1-reasoning","role":"reasoning","content":"Hm."},
			{"id":"r1-1","role":"assistant","toolCalls":[{"id":"a","type":"function","function":{"name":"see","arguments":"{\"n\":1}"}}]},
			{"id":"r1-2","role":"tool","toolCallId":"a","content":"rain"},
			{"id":"r1-3","role":"assistant","content":"Rain."},
			{"id":"r1-3-files","role":"activity","activityType":"dragoman.files","content":{"items":[{"filename":"a.csv","hosted_uri":"https://files.test/a"}]}},
			{"id":"r2-0","role":"user","content":"print"},
			{"id":"r2-1","role":"assistant","toolCalls":[{"id":"b","type":"function","function":{"name":"print","arguments":"{}"}}]},
			{"id":"r2-1-b","role":"tool","toolCallId":"b","content":"The call has no result.","error":"The call has no result."},
			{"id":"r2-2","role":"activity","activityType":"dragoman.error","content":{"code":"paper","message":"Out of paper."}},
			{"id":"r3-0","role":"user","content":"paint"},
			{"id":"r3-1","role":"assistant","toolCalls":[{"id":"c","type":"function","function":{"name":"paint","arguments":"{}"}}]}]`,
		"vercel": `[
			{"id":"u1","role":"user","parts":[{"type":"file","url":"data:image/png;base64,aGk=","mediaType":"image/png","filename":"a.png"},{"type":"text","text":"look"}]},
			{"id":"r1-1","role":"assistant","parts":[{"type":"step-start"},{"type":"reasoning","text":"Hm."},
				{"type":"dynamic-tool","toolCallId":"a","toolName":"see","state":"output-available","input":{"n":1},"output":"rain","providerExecuted":true},
				{"type":"step-start"},{"type":"text","text":"Rain."},{"type":"file","url":"https://files.test/a","mediaType":"application/octet-stream","filename":"a.csv"}]},
			{"id":"r2-0","role":"user","parts":[{"type":"text","text":"print"}]},
			{"id":"r2-1","role":"assistant","parts":[{"type":"step-start"},
				{"type":"dynamic-tool","toolCallId":"b","toolName":"print","state":"output-error","input":{},"errorText":"The call has no result.","providerExecuted":true},
				{"type":"step-start"},{"type":"data-dragoman.error","data":{"code":"paper","message":"Out of paper."}}]},
			{"id":"r3-0","role":"user","parts":[{"type":"text","text":"paint"}]},
			{"id":"r3-1","role":"assistant","parts":[{"type":"step-start"},{"type":"tool-paint","toolCallId":"c","state":"input-available","input":{}}]}]`,
		"openai": `[
			{"role":"user","content":[{"type":"text","text":"look"},{"type":"image_url","image_url":{"url":"data:image/png;base64,aGk="}}]},
			{"role":"assistant","content":null,"reasoning_content":"Hm.","tool_calls":[{"id":"a","type":"function","function":{"name":"see","arguments":"{\"n\":1}"}}]},
			{"role":"tool","tool_call_id":"a","content":"rain"},
			{"role":"assistant","content":"Rain."},
			{"role":"user","content":"print"},
			{"role":"assistant","content":null,"tool_calls":[{"id":"b","type":"function","function":{"name":"print","arguments":"{}"}}]},
			{"role":"tool","tool_call_id":"b","content":"The call has no result."},
			{"role":"user","content":"paint"},
			{"role":"assistant","content":null,"tool_calls":[{"id":"c","type":"function","function":{"name":"paint","arguments":"{}"}}]},
			{"role":"tool","tool_call_id":"c","content":"The call has no result."}]`,
	} {
		golden.SameJSON(t, at(f.call(http.MethodGet, "/a%2Fb/messages?format="+format, ""), "messages"), want)
	}
}

func TestListingRenamingAndDeleting(t *testing.T) {
	f := start(t, nil)
	for _, id := range []string{"third", "second", "first"} { // which is also their order if two end at one time
		f.play(id, "", event.Message{Role: "user", Text: "the " + id})
	}
	page := f.call(http.MethodGet, "?limit=2", "")
	rest := f.call(http.MethodGet, "?limit=900&cursor="+at(page, "next_cursor"), "")
	for _, c := range [][2]string{
		{at(page, "sessions", "0", "id") + at(page, "sessions", "2"), "first"},
		{at(rest, "sessions", "0", "id") + at(rest, "next_cursor"), "third"},
		{at(f.call(http.MethodGet, "?q=SECOND", ""), "sessions", "0", "snippet"), "the second"},
		{at(f.call(http.MethodPatch, "/first", `{"title":"Mine"}`), "agent"), "main"},
		{at(f.call(http.MethodGet, "/first", ""), "title"), "Mine"},
	} {
		if c[0] != c[1] {
			t.Errorf("got %q, want %q", c[0], c[1])
		}
	}
	for _, c := range []struct {
		method, path string
		status       int
	}{
		{"GET", "?limit=0", 400}, {"GET", "?cursor=!", 400}, {"GET", "/first/messages?format=xml", 400}, {"PATCH", "/first", 400},
		{"GET", "/first/files/none", 404}, {"DELETE", "/first", 204}, {"GET", "/first/messages", 404},
	} {
		if reply := f.call(c.method, c.path, ""); reply.Status != c.status {
			t.Errorf("%v: %d %s", c, reply.Status, reply.Body)
		}
	}
}

func TestALargeHistoryNeedsRoomInMemory(t *testing.T) {
	f := start(t, nil)
	f.play("s", "", event.Message{Role: "user", Text: strings.Repeat("x", 100_000)})
	others := budget.Process.Hold(budget.Responses, budget.User(alice.Tenant, alice.User))
	others.Force(1 << 30)
	refused := f.call(http.MethodGet, "/s/messages", "")
	others.Close()
	if served := f.call(http.MethodGet, "/s/messages", ""); refused.Status != http.StatusServiceUnavailable || served.Status != http.StatusOK {
		t.Errorf("%d without room, and %d with it", refused.Status, served.Status)
	}
}

func TestADownloadCannotRunAsAPage(t *testing.T) {
	f := start(t, nil)
	f.play("s", "", event.Message{Role: "user", Text: "hi"})
	file, err := f.Host().Engine.Upload(t.Context(), alice, "s", event.File{Name: "a\"\r\nå.html", Mime: "text/html", Data: []byte("<script>")})
	if err != nil {
		t.Fatal(err)
	}
	reply := f.call(http.MethodGet, "/s/files/"+file.ID, "")
	headers := []string{reply.Body, reply.Header.Get("Content-Type"), reply.Header.Get("X-Content-Type-Options"), reply.Header.Get("Content-Disposition")}
	if got := strings.Join(headers, " "); got != "<script> application/octet-stream nosniff attachment; filename*=utf-8''a%22%0D%0A%C3%A5.html" {
		t.Errorf("got %s", got)
	}
}
