package vercel

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func TestMain(m *testing.M) { leaks.Main(m) }

type fixture struct {
	t   *testing.T
	url string
}

// start serves an agent to alice and bob, whose names are their tokens.
func start(t *testing.T, script scripted.Script, others ...plug.Dialect) fixture {
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: "alice", Tenant: "acme", User: "alice"}, {Token: "bob", Tenant: "acme", User: "bob"}}
	return fixture{t, servertest.Start(t, server.Options{
		Config: cfg, Dialects: append([]plug.Dialect{{Name: dialect, Mount: Mount}}, others...), Routes: []core.Route{scripted.New(script).Route("agent")},
	}).URL + "/api/chat"}
}

func (f fixture) as(user, method, path, body string) webtest.Reply {
	return webtest.Send(f.t, method, f.url+path, body, "Authorization", "Bearer "+user)
}

func (f fixture) post(members string) webtest.Reply {
	return f.as("alice", http.MethodPost, "", `{"id":"a/b",`+members+"}")
}

func said(id, role, text string) string {
	return fmt.Sprintf(`{"id":%q,"role":%q,"parts":[{"type":"text","text":%q}]}`, id, role, text)
}

func contains(t *testing.T, reply webtest.Reply, status int, want string) {
	t.Helper()
	if reply.Status != status || !strings.Contains(reply.Body, want) {
		t.Errorf("got %d %s\nwant %d with %s", reply.Status, reply.Body, status, want)
	}
}

// recite answers with the texts of the conversation.
func recite(s *scripted.Stage) {
	messages, _ := s.Turn.Messages(s.Context())
	var texts []string
	for _, m := range messages {
		texts = append(texts, m.Text)
	}
	s.Text("<" + strings.Join(texts, " ") + ">")
	s.Done()
}

func TestHistoryAndRewinding(t *testing.T) {
	f := start(t, recite)
	reply := f.post(`"messages":[` + said("u1", "user", "one") + "]")
	contains(t, reply, 200, `"<one>"`)
	if reply.Header.Get("X-Vercel-Ai-Ui-Message-Stream") != "v1" || !strings.HasSuffix(reply.Body, "data: [DONE]\n\n") {
		t.Errorf("%v %s", reply.Header, reply.Body)
	}
	contains(t, f.post(`"message":`+said("u2", "user", "two")), 200, `"<one <one> two>"`)
	contains(t, f.post(`"trigger":"regenerate-message","message":`+said("u2", "user", "two")), 200, `"<one <one> two>"`)
	contains(t, f.post(`"messages":[`+said("u1", "user", "one")+","+said("a1", "assistant", "stale")+","+said("u3", "user", "three")+"]"), 200, `"<one <one> two <one <one> two> three>"`)
	contains(t, webtest.Send(t, http.MethodPost, f.url, `{"id":"a/b","messageId":"u1","messages":[`+said("u1", "user", "lost")+"]}",
		"Authorization", "Bearer alice", "Dragoman-Upstream", "nowhere"), 400, "nowhere")
	contains(t, f.post(`"trigger":"regenerate-message","message":`+said("u2", "user", "two")), 200, `"<one <one> two>"`)
	contains(t, f.post(`"messageId":"u1","messages":[`+said("u1", "user", "anew")+"]"), 200, `"<anew>"`)
}

func TestAPagesToolsAreHandedOverAndTheirResultsComeBack(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		if s.Index > 0 {
			s.Text(fmt.Sprint(s.Turn.System, " ", s.Turn.Input[1].Text, " ", s.Turn.Input[0].Failed, " ", len(s.Turn.Input)))
		} else {
			s.ToolStart("own", "paint", "{}")
			s.ToolEnd("own", "done", true)
			s.Emit(translatortest.Event(t, `tool.open {"id":"a","name":"paint"}`), translatortest.Event(t, `tool.args {"id":"a","delta":"{\"n\":1}"}`))
			s.ToolStart("b", s.Turn.Tools[0].Name, "{}")
		}
		s.Done()
	})
	const page = `"system":"Arr","tools":{"paint":{"parameters":{"type":"object"}}},`
	reply := f.post(page + `"message":` + said("u", "user", "go"))
	contains(t, reply, 200, `"toolCallId":"own","toolName":"paint","input":{},"providerExecuted":true`)
	contains(t, reply, 200, `{"type":"tool-input-available","toolCallId":"a","toolName":"paint","input":{"n":1}}`)
	contains(t, reply, 200, `{"type":"tool-input-available","toolCallId":"b","toolName":"paint","input":{}}`)
	if strings.Contains(reply.Body, "tool-input-delta") {
		t.Errorf("arguments came before their call: %s", reply.Body)
	}
	reply = f.post(page + `"messages":[{"id":"m","role":"assistant","parts":[
		{"type":"tool-paint","toolCallId":"a","state":"output-available","output":"teal"},
		{"type":"tool-paint","toolCallId":"b","state":"output-error","errorText":"dry"}]}]`)
	for _, want := range []string{`"messageId":"m"`, `{"type":"start-step"}`, `"Arr teal true 2"`} {
		contains(t, reply, 200, want)
	}
}

func TestFilesArriveAsBytes(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		s.Text(s.Turn.Files[0].Name + " " + string(s.Turn.Files[0].Data))
		s.Done()
	})
	contains(t, f.post(`"messages":[{"role":"user","parts":[{"type":"file","filename":"a.txt","url":"data:text/plain;base64,aGk="}]}]`), 200, "a.txt hi")
}

func TestAnApprovalContinuesItsMessage(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		s.ToolStart("t", "shell", "{}")
		s.Emit(translatortest.Event(t, `prompt {"id":"p","tool":"t","message":"Run it?"}`))
		if answers := s.Answers(); len(answers) > 0 {
			s.ToolEnd("t", fmt.Sprint(answers[0].Approved, " ", answers[0].Text), true)
		}
		s.Done()
	})
	approval := func(call string) string {
		return `"messages":[{"id":"m","role":"assistant","parts":[{"type":"dynamic-tool","toolCallId":"` + call +
			`","state":"approval-responded","approval":{"id":"p","approved":true,"reason":"fine"}}]}]`
	}
	contains(t, f.post(`"message":`+said("u", "user", "go")), 200, "tool-approval-request")
	contains(t, f.as("alice", http.MethodGet, "/a%2Fb/stream", ""), 200, "tool-approval-request")
	contains(t, f.post(approval("another")), 409, "an open approval")
	reply := f.post(approval("t"))
	contains(t, reply, 200, `"messageId":"m"`)
	contains(t, reply, 200, `"output":"true fine"`)
	contains(t, f.post(approval("t")), 409, "an open approval")
}

func TestResumeBeginsAfterTheAnswerAndCancelEndsIt(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		s.Text("before")
		s.Ask("question", "Which?")
		s.Ask("question", "Why?")
	})
	f.post(`"message":` + said("u1", "user", "go"))
	answered := f.post(`"message":` + said("u2", "user", "that one"))
	contains(t, answered, 200, "Why?")
	if resumed := f.as("alice", http.MethodGet, "/a%2Fb/stream", ""); resumed.Body != answered.Body || strings.Contains(resumed.Body, "before") {
		t.Errorf("resumed\n%s\nafter\n%s", resumed.Body, answered.Body)
	}
	contains(t, f.as("bob", http.MethodGet, "/a%2Fb/stream", ""), 204, "")
	contains(t, f.as("bob", http.MethodDelete, "/a%2Fb/stream", ""), 204, "")
	contains(t, f.as("alice", http.MethodGet, "/a%2Fb/stream", ""), 200, "Why?")
	contains(t, f.as("alice", http.MethodDelete, "/a%2Fb/stream", ""), 204, "")
	contains(t, f.as("alice", http.MethodGet, "/a%2Fb/stream", ""), 204, "")
}

func TestRefusals(t *testing.T) {
	f := start(t, recite)
	contains(t, f.as("nobody", http.MethodPost, "", "{}"), 401, "")
	contains(t, f.as("nobody", http.MethodGet, "/a/stream", ""), 401, "")
	contains(t, f.post(`"messages":[]`), 400, "at least one")
	contains(t, f.post(`"message":`+said("u", "robot", "hi")), 400, "role must")
	contains(t, f.post(`"message":{"role":"user","content":"an older SDK"}`), 400, "in its parts")
}

func TestTheRoutesOfHermesStayFree(t *testing.T) {
	f := start(t, recite, plug.Dialect{Mount: func(h *downstreams.Host) {
		h.Add(downstreams.API{Routes: []downstreams.Route{{
			Method: downstreams.AnyMethod, Path: "/api/chat/{rest...}",
			Handle: func(c *downstreams.Call) error { return c.Send("text/plain", []byte("hermes")) },
		}}})
	}})
	for _, path := range []string{"/start", "/stream", "/stream/status", "/cancel", "/steer"} {
		contains(t, f.as("alice", http.MethodGet, path, ""), 200, "hermes")
		contains(t, f.as("alice", http.MethodPost, path, ""), 200, "hermes")
	}
}
