package table

import (
	"net/http"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

func TestCallsAreMessagesOnAWebSocket(t *testing.T) {
	got := make(chan string, 4)
	c := startChat(t, "socket", http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		conn, err := new(websocket.Upgrader).Upgrade(w, r, nil)
		if err != nil {
			t.Error(err)
			return
		}
		defer conn.Close()
		for _, reply := range []string{`{"t":"ask"} {"t":"end"}`, `{"t":"say","s":"a"}`, `{"t":"say","s":"b"}`, ""} {
			_, message, _ := conn.ReadMessage()
			got <- string(message)
			for frame := range strings.FieldsSeq(reply) {
				_ = conn.WriteMessage(websocket.TextMessage, []byte(frame))
			}
		}
	}))
	for _, s := range []struct{ step, message, event string }{
		{"send hi", `{"q":"hi"}`, "= prompt"}, {"answer yes", `{"ok":true}`, `"text":"a"`}, {"steer left", `{"hint":"left"}`, `"text":"b"`}, {"cancel", `"stop"`, "= cancelled"},
	} {
		if events, message := c.do(t.Context(), s.step, true), <-got; message != s.message || !strings.Contains(events, s.event) {
			t.Errorf("%s: the agent got %s, and the client %s", s.step, message, events)
		}
	}
}

func TestStoredSessions(t *testing.T) {
	const opened = `{"id":"s1","opened":true,"model":"a","kept":{"thread":"t1"}}`
	for _, c := range []struct {
		stored, model string
		goesOn        bool
	}{{"0b9e4c1e-a-released-id", "", true}, {opened, "a", true}, {opened, "b", false}} {
		var kept mapping.Kept
		if again := loadSession(c.stored, c.model, &kept).stored(&kept, []string{"thread"}, nil); (again == c.stored) != c.goesOn || !c.goesOn && strings.Contains(again, "t1") {
			t.Errorf("%s with the model %q became %s", c.stored, c.model, again)
		}
	}
}

func TestAClientNamesOnlyListedModels(t *testing.T) {
	for _, c := range []struct{ model, asked, want string }{{"a", "c", "c"}, {"a", "secret", "a"}, {"a", "", "a"}, {"", "secret", "b"}} {
		u := upstream{Options: upstreams.Options{Config: upstreams.Config{Model: c.model, Models: []string{"b", "c"}}}}
		if got := u.model(c.asked); got != c.want {
			t.Errorf("%+v: got %q", c, got)
		}
	}
}

func TestOnlyAYesOrAWrittenAnswerIsTruthy(t *testing.T) {
	for want, answers := range map[any][]core.Answer{
		true:    {core.Reply("Yes."), {Approved: true}, {Approved: true, Text: "fine", Value: []byte(`{"approved":true}`)}},
		false:   {core.Reply("no"), core.Reply("No, keep it"), core.Reply("don't"), {}, {Text: "Oslo", Status: "timeout"}, {Text: "too risky", Value: []byte(`{"approved":false}`)}},
		"north": {core.Reply("north")},
	} {
		for _, a := range answers {
			if a.Question = event.New(event.Prompt).SetString(event.FieldType, "approval"); replyOf(a) != want {
				t.Errorf("%+v gave %v, want %v", a, replyOf(a), want)
			}
		}
	}
}
