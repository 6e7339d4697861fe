package agui_test

import (
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

// at is the client of a route of CopilotKit's runtime.
func (c client) at(path string) client {
	c.url = strings.TrimSuffix(c.url, "/chat/agui/stream") + "/copilotkit" + path
	return c
}

// resource calls a route of the threads through the single endpoint.
func (c client) resource(status int, method, path, body string) []byte {
	c.t.Helper()
	return []byte(c.at("").post(status, fmt.Sprintf(`{"method":"resource/request","params":{"httpMethod":%q,"path":%q},"body":%s}`, method, path, body)))
}

const (
	runPath     = "/agent/default/run"
	connectPath = "/agent/default/connect"
	connecting  = `{"threadId":"t","runId":"c","protocolVersion":"1.0","messages":[]}`
)

func TestConnectPassesAnsweredQuestionsAndStopsAtTheOpenOne(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		s.Text("before")
		s.Emit(event.New(event.Prompt).SetString(event.FieldType, "question").SetString(event.FieldMessage, "Colour?").SetJSON(event.FieldChoices, []byte(`["red"]`)))
		if answers := s.Answers(); len(answers) > 0 {
			s.Text("chose " + answers[0].Text)
		}
		s.Emit(event.New(event.Prompt).SetString(event.FieldType, "approval").SetString(event.FieldMessage, "Run?").SetString(event.FieldCommand, "a ``` b"))
		if answers := s.Answers(); len(answers) > 0 {
			s.Text(fmt.Sprint("approved ", answers[0].Approved))
		}
		s.Done()
	})
	const question, approval = "Colour?\n\n- red", "Run?\n\n``````\na ``` b\n``````\n\nReply \"yes\" to approve."
	first := c.at(runPath).post(http.StatusOK, input("r1", "go", ""))
	want(t, values(first, "delta")+values(first, "outcome"), "before "+question)
	second := c.at(runPath).post(http.StatusOK, input("r2", "red", ""))
	want(t, values(second, "delta"), "chose red "+approval)

	joined := c.at(connectPath).post(http.StatusOK, connecting)
	want(t, values(joined, "messages"), `[{"id":"u-go","role":"user","content":"go"}]`)
	want(t, values(joined, "delta"), "before "+question+" red chose red "+approval)
	want(t, values(joined, "role"), "assistant assistant user assistant assistant")
	joined = c.at(connectPath).post(http.StatusOK, strings.Replace(connecting, "{", `{"forwardedProps":{"dragoman":{"interrupts":true}},`, 1))
	want(t, values(joined, "delta")+" "+values(joined, "outcome", "type"), "before chose red interrupt interrupt")

	attached := `{"threadId":"t","messages":[{"id":"f","role":"user","content":[{"type":"image","source":{"type":"data","value":"AP8="}}]}]}`
	want(t, strings.Contains(c.at(runPath).post(http.StatusConflict, attached), "cannot have attachments"), true)
	last := c.at(runPath).post(http.StatusOK, input("r3", "yes", ""))
	want(t, values(last, "delta"), "approved true")
	for id := range strings.FieldsSeq(values(last, "messageId")) {
		want(t, strings.Contains(first+second, `"`+id+`"`), false)
	}
}

func TestALateStopSparesTheNextRun(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		if s.Text(s.Turn.Prompt); s.Turn.Prompt == "wait" {
			s.Sleep(time.Hour)
		}
		s.Done()
	})
	stop := c.at("/agent/agent/stop/t")
	want(t, stop.post(http.StatusOK, ""), `{"stopped":false}`)
	c.at(runPath).post(http.StatusOK, input("old", "hi", ""))
	defer c.at(runPath).until(`"delta":"wait"`, input("new", "wait", "")).Close()
	want(t, stop.post(http.StatusOK, `{"runId":"old"}`), `{"stopped":false}`)
	want(t, stop.post(http.StatusOK, ""), `{"stopped":true}`)
	want(t, stop.post(http.StatusOK, `{"runId":"new"}`), `{"stopped":false}`)
}

func TestOnlyAnEditReplacesALiveRun(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		if s.Text("heard"); s.Index == 0 {
			s.Sleep(time.Hour)
		}
		s.Done()
	})
	c.at(runPath).until(`"delta":"heard"`, input("r1", "wait", "")).Close()
	c.at(runPath).post(http.StatusConflict, input("r2", "other", ""))
	c.at(runPath).post(http.StatusOK, strings.Replace(input("r3", "wait", ""), `"wait"`, `"edited"`, 1))
	want(t, values(c.at(connectPath).post(http.StatusOK, connecting), "messages"),
		`[{"id":"u-wait","role":"user","content":"edited"},{"id":"r3-1","role":"assistant","content":"heard"}]`)
}

func TestASuggestionLeavesNoThread(t *testing.T) {
	c := serve(t, nil, "", echo)
	const suggest = `,"forwardedProps":{"toolChoice":{"type":"function","function":{"name":"copilotkitSuggest"}}}`
	listed := func() string {
		return string(jsonscan.Get(c.resource(http.StatusOK, "GET", "/threads", "null"), "threads"))
	}
	want(t, values(c.at(runPath).post(http.StatusOK, input("r1", "ideas", suggest)), "delta"), "ideas")
	for deadline := time.Now().Add(time.Minute); listed() != "[]"; time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("the thread is still listed")
		}
	}
}

func TestTheInspectorGetsFlatCalls(t *testing.T) {
	c := serve(t, nil, "", func(s *scripted.Stage) {
		s.ToolStart("c", "paint", `{"colour":"teal"}`)
		s.Done()
	})
	c.at(runPath).post(http.StatusOK, strings.Replace(input("r", "go", ""), `"t"`, `"a/b?"`, 1))
	got := string(c.resource(http.StatusOK, "GET", "/threads/a%2Fb%3F/messages", "null"))
	if calls := `"toolCalls":[{"id":"c","name":"paint","args":"{\"colour\":\"teal\"}"}]`; !strings.Contains(got, calls) || strings.Contains(got, "function") {
		t.Errorf("got %s, want %s", got, calls)
	}
}

func TestBadRuntimeCallsNameTheirCause(t *testing.T) {
	c := serve(t, nil, "", echo)
	resource := func(method, path string) string {
		return fmt.Sprintf(`{"method":"resource/request","params":{"httpMethod":%q,"path":%q}}`, method, path)
	}
	for _, bad := range []struct {
		path, body string
		status     int
		cause      string
	}{
		{"/agent/nobody/run", input("r", "hi", ""), 404, "no agent of that name"},
		{"/agent/nobody/connect", connecting, 404, "no agent of that name"},
		{connectPath, `{"messages":[]}`, 400, "threadId"},
		{"/threads/none/archive", "", 404, "session"},
		{"", `{`, 400, "JSON"},
		{"", `{}`, 400, "agent/run"},
		{"", `{"method":"agent/run"}`, 400, "messages"},
		{"", `{"method":"agent/stop"}`, 400, "threadId"},
		{"", resource("GET", "/memories"), 404, "no route"},
		{"", resource("POST", "/agent/{agent}/run"), 404, "no route"},
		{"", resource("GET", "/threads/%zz/messages"), 400, "malformed"},
		{"", resource("GET", "/threads?limit=0"), 400, "limit"},
		{"", resource("GET", "/threads?cursor=x"), 400, "cursor"},
		{"", resource("PATCH", "/threads/t"), 400, "name"},
	} {
		status, stream := c.at(bad.path).open(bad.body)
		text, _ := io.ReadAll(stream)
		if stream.Close(); status != bad.status || !strings.Contains(string(text), bad.cause) {
			t.Errorf("%s %s: got %d %s, want %d about %s", bad.path, bad.body, status, text, bad.status, bad.cause)
		}
	}
	want(t, c.agent.Turns(), 0)
}

func BenchmarkConnect(b *testing.B) {
	for _, turns := range []int{100, 1000} {
		b.Run(fmt.Sprint(turns, " turns"), func(b *testing.B) {
			c := serve(b, nil, "", echo)
			turn := `{"role":"user","content":"hi"},{"role":"assistant","content":"` + strings.Repeat("word ", 800) + `"},`
			c.at(runPath).post(http.StatusOK, `{"threadId":"t","messages":[`+strings.Repeat(turn, turns)+`{"role":"user","content":"hi"}]}`)
			for b.Loop() {
				b.SetBytes(int64(len(c.at(connectPath).post(http.StatusOK, connecting))))
			}
		})
	}
}
