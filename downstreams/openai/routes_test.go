package openai

import (
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func TestMain(m *testing.M) { leaks.Main(m) }

type fixture struct {
	*servertest.Proxy
	t     *testing.T
	turns chan core.Turn
}

// start serves an agent that keeps sessions, to alice and bob, whose names are their tokens.
func start(t *testing.T, script scripted.Script) *fixture {
	f := &fixture{t: t, turns: make(chan core.Turn, 32)}
	agent := scripted.New(func(s *scripted.Stage) {
		f.turns <- s.Turn
		script(s)
	})
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{{Token: "alice", Tenant: "acme", User: "alice"}, {Token: "bob", Tenant: "acme", User: "bob"}}
	f.Proxy = servertest.Start(t, server.Options{
		Config: cfg, Dialects: []plug.Dialect{{Name: dialect, Mount: Mount}}, Routes: []core.Route{agent.Route("team/agent")},
	})
	return f
}

func numbered(s *scripted.Stage) {
	s.Text("answer " + strconv.Itoa(s.Index))
	s.Done()
}

func (f *fixture) post(user, body string, headers ...string) webtest.Reply {
	return webtest.Send(f.t, http.MethodPost, f.URL+"/v1/chat/completions", body, append(headers, "Authorization", "Bearer "+user)...)
}

// say sends texts that alternate between the user and the assistant.
func (f *fixture) say(user string, texts ...string) (session, answer string) {
	f.t.Helper()
	messages := make([]string, len(texts))
	for i, text := range texts {
		messages[i] = fmt.Sprintf(`{"role":%q,"content":%q}`, []string{"user", "assistant"}[i%2], text)
	}
	reply := f.post(user, `{"messages":[`+strings.Join(messages, ",")+`]}`)
	if reply.Status != http.StatusOK {
		f.t.Fatalf("%d %s", reply.Status, reply.Body)
	}
	return reply.Header.Get(downstreams.SessionHeader), textAt([]byte(reply.Body), "choices", "0", "message", "content")
}

func TestTheHistoryFindsItsOwnSession(t *testing.T) {
	f := start(t, numbered)
	first, _ := f.say("alice", "hi")
	twin, _ := f.say("alice", "hi")
	for _, c := range []struct {
		name, user string
		history    []string
		want       string // empty for a new session
	}{
		{"another user", "bob", []string{"hi", "answer 0", "more"}, ""},
		{"an edited question", "alice", []string{"hello", "answer 0", "more"}, ""},
		{"an edited answer", "alice", []string{"hi", "answer", "more"}, ""},
		{"the older twin", "alice", []string{"hi", "answer 0", "more"}, first},
		{"the newer twin", "alice", []string{"hi", "answer 1\n", "more"}, twin},
		{"a regenerated turn", "alice", []string{"hi", "answer 0", "more"}, ""},
		{"a third turn", "alice", []string{"hi", "answer 0", "more", "answer 5", "last"}, first},
	} {
		if got, _ := f.say(c.user, c.history...); c.want != "" && got != c.want || c.want == "" && (got == first || got == twin) {
			t.Errorf("%s went to %s; the twins are %s and %s", c.name, got, first, twin)
		}
	}
}

func TestOnlyANewSessionIsToldTheHistory(t *testing.T) {
	f := start(t, numbered)
	f.say("alice", "hi")
	<-f.turns
	f.say("alice", "hi", "answer 0", "more")
	if turn := <-f.turns; turn.Prompt != "more" {
		t.Errorf("the same session got %q", turn.Prompt)
	}
	f.say("alice", "hi", "answer 0", "more")
	if turn := <-f.turns; !strings.Contains(turn.Prompt, "assistant: answer 0") || !strings.HasSuffix(turn.Prompt, "more") {
		t.Errorf("a new session got %q", turn.Prompt)
	}
}

func TestAHeaderNamesTheSession(t *testing.T) {
	f := start(t, numbered)
	for range 2 {
		f.post("alice", `{"messages":[{"role":"user","content":"hi"}]}`, downstreams.SessionHeader, "my%20chat")
	}
	if session, err := f.Host().Engine.Session(t.Context(), (<-f.turns).Principal, "my chat"); err != nil || session.Messages != 4 {
		t.Errorf("session %+v, error %v", session, err)
	}
}

func TestNotesGoWithTheirSessions(t *testing.T) {
	f := start(t, numbered)
	deleted, _ := f.say("alice", "one")
	kept, _ := f.say("alice", "two")
	h := f.Host()
	if err := h.Engine.DeleteSession(t.Context(), (<-f.turns).Principal, deleted); err != nil {
		t.Fatal(err)
	}
	if err := (&routes{Host: h}).sweep(t.Context()); err != nil {
		t.Fatal(err)
	}
	if keys, _ := h.Journal.List(t.Context(), notes); len(keys) != 1 {
		t.Errorf("notes %v", keys)
	}
	if session, _ := f.say("alice", "two", "answer 1", "more"); session != kept {
		t.Errorf("went to %s, not %s", session, kept)
	}
}

func TestEachPromptIsShownBeforeAMessageAnswersIt(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		s.Emit(translatortest.Event(t, `prompt {"message":"First?"}`), translatortest.Event(t, `prompt {"message":"Second?"}`))
		approved := map[string]bool{}
		for range 2 {
			for _, answer := range s.Answers() {
				approved[answer.Question.Text(event.FieldMessage)] = answer.Approved
			}
		}
		s.Text(fmt.Sprint(approved))
		s.Done()
	})
	_, first := f.say("alice", "go")
	_, second := f.say("alice", "go", first, "yes")
	_, last := f.say("alice", "go", first, "yes", second, "rather not")
	if !strings.HasPrefix(first, "First?") || !strings.HasPrefix(second, "Second?") || last != "map[First?:true Second?:false]" {
		t.Errorf("responses %q, %q, %q", first, second, last)
	}
}

func TestASideRequestLeavesAPromptOpen(t *testing.T) {
	for _, c := range []struct{ prompt, side, answer string }{
		{"approval", "Give this chat a title of four words.", "yes"},
		{"approval", "What might the user want to know after all of that?", "No, not before I have made a copy of it."},
		{"question", "### Task: Generate a concise title for the chat history.", "The title should be the one that I gave you yesterday."},
	} {
		f := start(t, func(s *scripted.Stage) {
			if s.Index == 0 {
				s.Emit(translatortest.Event(t, `prompt {"message":"Well?","type":"`+c.prompt+`"}`))
				s.Text("heard " + s.Answers()[0].Text)
			}
			s.Done()
		})
		say := func(system, rest string) string {
			body := fmt.Sprintf(`{"messages":[{"role":"system","content":%q},{"role":"user","content":"go"}%s]}`, system, rest)
			return textAt([]byte(f.post("alice", body).Body), "choices", "0", "message", "content")
		}
		const next = `,{"role":"assistant","content":%q},{"role":"user","content":%q}`
		asked := say("It is 9:30.", "")
		say("It is 9:30.", fmt.Sprintf(next, asked, c.side))
		if got := say("It is 9:31.", fmt.Sprintf(next, asked, c.answer)); got != "heard "+c.answer {
			t.Errorf("after %q the answer gave %q", c.side, got)
		}
	}
}

func TestOnlyTheClientsOwnCallsReachIt(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		s.ToolStart("denied", "weather", "{}")
		s.Emit(translatortest.Event(t, `prompt {"id":"p","tool":"denied"}`))
		s.Answers()
		s.ToolStart("ran", "weather", "{}")
		s.ToolEnd("ran", "rain", true)
		s.ToolStart("own", "shell", "{}")
		s.ToolStart("left", "weather", `{"index":1}`)
		s.Done()
	})
	var reply webtest.Reply
	for range 2 {
		reply = f.post("alice", `{"messages":[{"role":"user","content":"no"}],"tools":[{"type":"function","function":{"name":"weather"}}]}`, downstreams.SessionHeader, "s")
	}
	golden.SameJSON(t, textAt([]byte(reply.Body), "choices", "0"), `{"index":0,"logprobs":null,"finish_reason":"tool_calls","message":{"role":"assistant",
		"content":null,"refusal":null,"tool_calls":[{"id":"left","type":"function","function":{"name":"weather","arguments":"{\"index\":1}"}}]}}`)
}

func TestAStreamWithFiles(t *testing.T) {
	f := start(t, func(s *scripted.Stage) {
		s.Emit(translatortest.Event(t, `usage {"input":1,"output":2}`))
		numbered(s)
	})
	reply := f.post("alice", `{"stream":true,"messages":[{"role":"user","content":[{"type":"text","text":"See"},
		{"type":"image_url","image_url":{"url":"data:image/png;base64,iVA="}}]}]}`)
	if !strings.HasSuffix(reply.Body, "data: [DONE]\n\n") || !strings.Contains(reply.Body, "answer 0") || strings.Contains(reply.Body, `"choices":[]`) {
		t.Errorf("stream %s", reply.Body)
	}
	if turn := <-f.turns; turn.Prompt != "See" || len(turn.Files) != 1 || string(turn.Files[0].Data) != "\x89P" || turn.Files[0].Name != "attachment-1.png" {
		t.Errorf("turn %+v", turn)
	}
}

func TestRefusals(t *testing.T) {
	f := start(t, numbered)
	for body, want := range map[string]string{
		`{`: "JSON", `{}`: "at least one", `{"messages":[7]}`: "messages[0]: role", `{"n":2,"messages":[{"role":"user"}]}`: "n must",
		`{"messages":[{"role":"user","content":7}]}`: "content must", `{"messages":[{"role":"tool"}]}`: "tool_call_id",
		`{"messages":[{"role":"user","content":[{"type":"file","file":{"file_id":"f"}}]}]}`:    "content part",
		`{"messages":[{"role":"user","content":[{"type":"file","file":{"file_data":"!!"}}]}]}`: "data URL",
	} {
		reply := f.post("alice", body)
		if reply.Status != http.StatusBadRequest || !strings.Contains(textAt([]byte(reply.Body), "error", "message"), want) {
			t.Errorf("%s: %d %s", body, reply.Status, reply.Body)
		}
	}
	if reply := f.post("nobody", "{}"); reply.Status != http.StatusUnauthorized || textAt([]byte(reply.Body), "error", "type") != "authentication_error" {
		t.Errorf("%d %s", reply.Status, reply.Body)
	}
}

func TestModels(t *testing.T) {
	f := start(t, numbered)
	for path, want := range map[string]string{"": `"data":[{"id":"team/agent"`, "/team/agent": `"model"`, "/team%2Fagent": `"model"`, "/other": "model_not_found"} {
		if reply := webtest.Send(t, http.MethodGet, f.URL+"/v1/models"+path, "", "Authorization", "Bearer bob"); !strings.Contains(reply.Body, want) {
			t.Errorf("%s: %s", path, reply.Body)
		}
	}
}
