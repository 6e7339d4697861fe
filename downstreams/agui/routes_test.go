package agui_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

func echo(s *scripted.Stage) {
	s.Text(s.Turn.Prompt)
	s.Done()
}

func TestStandardAndKAPBodies(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		s.Text(s.Turn.Prompt + "/" + s.Turn.Agent)
		s.Emit(event.New(event.Cancelled))
	})
	stream := c.post(http.StatusOK, input("r", "hi", `,"forwardedProps":{"agent":"big"}`))
	want(t, values(stream, "type"), "RUN_STARTED TEXT_MESSAGE_START TEXT_MESSAGE_CONTENT TEXT_MESSAGE_END RUN_FINISHED")
	want(t, values(stream, "delta")+" "+values(stream, "runId")+" "+values(stream, "outcome", "type"), "hi/big r r cancelled")

	stream = c.post(http.StatusOK, `{"message":"list","system_type":"adk","threadId":"k"}`)
	want(t, values(stream, "delta")+" "+values(stream, "result")+values(stream, "outcome"), `list/adk {"cancelled":true}`)
}

func TestRequestReachesAnAGUIAgentWhole(t *testing.T) {
	c := serve(t, nil, "agui", func(s *scripted.Stage) {
		messages, err := s.Turn.Messages(s.Context())
		for _, m := range messages {
			s.Text(fmt.Sprintf("%s:%t", m.Role, m.Raw != nil))
		}
		for _, f := range s.Turn.Files {
			s.Text(fmt.Sprintf("%s=%x", f.Name, f.Data))
		}
		s.Text(fmt.Sprintf("%q %s %s %v", s.Turn.Prompt, s.Turn.State, s.Turn.Extra, err))
		s.Done()
	})
	stream := c.post(http.StatusOK, `{"threadId":"t","state":{"n":1},"tools":[{"name":"paint"}],"context":null,"forwardedProps":{"agent":"agent","x":1},
		"messages":[{"id":"1","role":"user","content":[{"type":"text","text":"see"},{"type":"image","source":{"type":"data","value":"AP8=","mimeType":"image/png"}}]}]}`)
	want(t, values(stream, "delta"), `user:true attachment-1.png=00ff "see" {"n":1} {"tools":[{"name":"paint"}],"forwardedProps":{"x":1}} <nil>`)

	// A history may end in a call that the page made itself, and its result.
	stream = c.post(http.StatusOK, `{"threadId":"t","messages":[{"id":"0","role":"system","content":"s"},
		{"id":"2","role":"assistant","toolCalls":[{"id":"c","function":{"name":"paint","arguments":"{}"}}]},{"id":"3","role":"tool","toolCallId":"c","content":"painted"}]}`)
	want(t, values(stream, "delta"), `system:true user:true assistant:false assistant:true tool:true "painted" {"n":1} {} <nil>`)
}

func TestBadInputNamesItsCause(t *testing.T) {
	c := serve(t, nil, "", echo)
	for body, cause := range map[string]string{
		`{`:                              "JSON",
		`{}`:                             "messages",
		`{"messages":"hi"}`:              "messages",
		`{"messages":[]}`:                "no message",
		`{"messages":[{"content":"a"}]}`: "role",
		`{"messages":[{"role":"user","content":7}]}`:                                                        "content",
		`{"messages":[{"role":"user","content":[{"type":"smell"}]}]}`:                                       "content[0]",
		`{"messages":[{"role":"user","content":[{"type":"binary","data":"*"}]}]}`:                           "base64",
		`{"messages":[{"role":"user","content":[{"type":"image","source":{"type":"file","value":"f1"}}]}]}`: "by URL",
	} {
		if got := c.post(http.StatusBadRequest, body); !strings.Contains(got, cause) || !strings.HasPrefix(got, `{"error":{"code":`) {
			t.Errorf("%s: %s does not name %q", body, got, cause)
		}
	}
	want(t, c.agent.Turns(), 0)
}

func TestSameRunIDReplays(t *testing.T) {
	c := serve(t, nil, "", echo)
	first := c.post(http.StatusOK, input("r", "hi", ""))
	want(t, c.post(http.StatusOK, input("r", "hi", "")), first)
	want(t, c.post(http.StatusOK, input("r", "hi", ""), "Last-Event-ID", "3"), first[strings.Index(first, "id: 4"):])
	c.post(http.StatusBadRequest, input("r", "hi", ""), "Last-Event-ID", "soon")
	c.post(http.StatusConflict, `{"threadId":"other","runId":"r","message":"hi"}`)
	want(t, c.agent.Turns(), 1)
}

func TestWatchedRunIsBusyAndAbandonedOneGivesWay(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		if s.Text("working"); s.Index == 0 {
			s.Hang()
			return
		}
		s.Done()
	})
	watching := c.until("working", input("r1", "one", ""))
	if got := c.post(http.StatusConflict, input("r2", "two", "")); !strings.Contains(got, `"active_run_id":"r1"`) {
		t.Errorf("got %s", got)
	}
	watching.Close()
	for status := http.StatusConflict; status == http.StatusConflict; { // until the proxy has seen the close
		got, stream := c.open(input("r2", "two", ""))
		status = got
		stream.Close()
	}
	want(t, values(c.post(http.StatusOK, input("r1", "one", "")), "outcome", "type"), "cancelled")
}

func TestStrangersAreRefusedAndUsersKeptApart(t *testing.T) {
	cfg := config.Default()
	cfg.Auth = config.Auth{Tokens: []config.Token{{Token: "token-of-alice", Tenant: "a", User: "alice"}, {Token: "token-of-bob", Tenant: "b", User: "bob"}}}
	c := serve(t, cfg, "", echo)
	c.post(http.StatusUnauthorized, `{`)
	want(t, values(c.post(http.StatusOK, input("r", "secret", ""), "Authorization", "Bearer token-of-alice"), "delta"), "secret")
	want(t, values(c.post(http.StatusOK, input("r", "mine", ""), "Authorization", "Bearer token-of-bob"), "delta"), "mine")
}

func prompt(id, typ string, more bool) *event.Event {
	return event.New(event.Prompt).SetString(event.FieldID, id).SetString(event.FieldType, typ).SetBool(event.FieldMore, more)
}

func report(s *scripted.Stage, answers []core.Answer) {
	for _, a := range answers {
		s.Text(fmt.Sprintf("%s:%t:%s%s", a.Prompt, a.Approved, a.Text, a.Status))
	}
}

func asks(prompts ...*event.Event) scripted.Script {
	return func(s *scripted.Stage) {
		for _, p := range prompts {
			s.Emit(p.Clone())
		}
		report(s, s.Answers())
		s.Done()
	}
}

func resolved(id, payload string) string {
	return `{"interruptId":"` + id + `","status":"resolved","payload":` + payload + `}`
}

func resume(run string, entries ...string) string {
	return input(run, "go", `,"resume":[`+strings.Join(entries, ",")+`]`)
}

func TestOnlyAClearYesApproves(t *testing.T) {
	c := serve(t, nil, "", asks(prompt("p", "approval", false)))
	turn := 0
	for answer, approved := range map[string]bool{
		resume("R", resolved("p", `{"approved":true}`)):                     true,
		resume("R", resolved("p", `true`)):                                  true,
		resume("R", resolved("p", `"yes"`)):                                 true,
		input("R", "Yes.", ""):                                              true,
		input("R", "go", `,"forwardedProps":{"command":{"resume":"ok"}}`):   true,
		resume("R", resolved("p", `{"approved":"true"}`)):                   false,
		resume("R", resolved("p", `{"approved":false,"text":"yes"}`)):       false,
		resume("R", resolved("p", `null`)):                                  false,
		resume("R", `{"interruptId":"p","status":"cancelled","payload":1}`): false,
		input("R", "yes if it is safe", ""):                                 false,
	} {
		turn++
		want(t, values(c.post(http.StatusOK, input(fmt.Sprint("q", turn), "go", "")), "outcome", "interrupts", "0", "id"), "p")
		got := values(c.post(http.StatusOK, strings.Replace(answer, `"R"`, fmt.Sprintf(`"a%d"`, turn), 1)), "delta")
		if !strings.HasPrefix(got, fmt.Sprintf("p:%t:", approved)) {
			t.Errorf("%s gave %q", answer, got)
		}
	}
}

func TestResume(t *testing.T) {
	c := serve(t, nil, "", asks(prompt("p", "approval", true), prompt("q", "question", false)))
	asked := c.post(http.StatusOK, input("r1", "go", ""))
	yes, colour := resolved("p", `{"approved":true}`), resolved("q", `{"colour":"blue"}`)
	refused := func(body string) {
		t.Helper()
		stream := c.post(http.StatusOK, body)
		want(t, values(stream, "type")+" "+values(stream, "code"), "RUN_STARTED RUN_ERROR invalid_resume")
	}
	refused(resume("r2", yes))
	refused(resume("r2", yes, resolved("unknown", "1")))
	refused(resume("r2", yes, `{"interruptId":"q","status":"later"}`))
	refused(resume("r2", yes, yes, colour))
	refused(resume("r1", yes, colour))

	answered := c.post(http.StatusOK, resume("r2", yes, colour))
	want(t, values(answered, "runId")+" "+values(answered, "delta"), "r2 r2 p:true: q:true:blue")
	want(t, c.post(http.StatusOK, resume("r2", yes, colour)), answered)
	want(t, c.post(http.StatusOK, input("r1", "go", "")), asked)
	refused(resume("r3", yes, colour))

	// A client that still holds the interrupt gets rid of it, and no turn is repeated.
	want(t, values(c.post(http.StatusOK, resume("r4", `{"interruptId":"p","status":"cancelled"}`)), "type"), "RUN_STARTED RUN_FINISHED")
	want(t, c.agent.Turns(), 1)
}

func TestQuestionAskedMeanwhileIsShownAfterTheAnswer(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		s.Emit(prompt("p", "approval", false), prompt("q", "approval", false))
		report(s, append(s.Answers(), s.Answers()...))
		s.Done()
	})
	want(t, values(c.post(http.StatusOK, input("r1", "go", "")), "outcome", "interrupts", "0", "id"), "p")
	want(t, values(c.post(http.StatusOK, resume("r2", resolved("p", "true"))), "outcome", "interrupts", "0", "id"), "q")
	if got := values(c.post(http.StatusOK, resume("r3", resolved("q", "false"))), "delta"); !strings.Contains(got, "p:true:") || !strings.Contains(got, "q:false:") {
		t.Errorf("got %q", got)
	}
}

func TestSnapshotDoesNotOvertakeShapedText(t *testing.T) {
	c := serve(t, nil, "agui", func(s *scripted.Stage) {
		text := func(piece string) *event.Event { return event.New(event.Text).SetString(event.FieldText, piece) }
		snapshot := event.New(event.Bookkeeping).SetString(event.FieldName, "MESSAGES_SNAPSHOT").SetJSON(event.FieldValue, []byte(`{"messages":[]}`))
		s.Emit(text("a"), text("b"), snapshot)
		s.Done()
	})
	want(t, values(c.post(http.StatusOK, input("r", "go", ""), "Detail", "shaped"), "type"),
		"RUN_STARTED TEXT_MESSAGE_START TEXT_MESSAGE_CONTENT TEXT_MESSAGE_CONTENT MESSAGES_SNAPSHOT TEXT_MESSAGE_END RUN_FINISHED")
}

func TestAResumesStateAndToolsReachTheAgent(t *testing.T) {
	c := serve(t, nil, "agui", func(s *scripted.Stage) {
		s.Emit(prompt("p", "approval", false))
		for _, a := range s.Answers() {
			s.Text(fmt.Sprintf("%s %s", a.State, a.Extra))
		}
		s.Done()
	})
	c.post(http.StatusOK, input("r1", "go", `,"state":{"n":1}`))
	stream := c.post(http.StatusOK, input("r2", "go", `,"state":{"n":2},"tools":[],"resume":[`+resolved("p", "true")+`]`))
	want(t, values(stream, "delta"), `{"n":2} {"tools":[]}`)
}
