package kdcube_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/transport/socketio"
)

func events(typ, text, members string) string {
	return fmt.Sprintf(`{"conversation_id":"c",%s"external_events":[{"type":"app.context"},{"type":"event.user.%s","reactive":true,"payload":{"event":{"text":%q}}}]}`, members, typ, text)
}

func TestEveryFormStartsATurn(t *testing.T) {
	u := as(t, serve(t, server.Options{}, echo))
	l := u.listen("p")
	for target, body := range map[string]string{
		"/sse/chat":                 `{"message":"hi","turn_id":"mine"}`,
		"/sse/chat?stream_id=p":     `{"message":{"text":"hi","conversation_id":null},"attachment_meta":[]}`,
		"/sse/chat?stream_id=p&v=2": events("prompt", "hi", ""),
	} {
		l.text, l.types = "", nil
		ack := u.call(200, target, body)
		complete := l.until("chat.complete")
		l.until("idle")
		expect(t, "the status", ack.get("status"), "processing_started")
		expect(t, "the turn", complete.get("conversation.turn_id"), ack.get("turn_id"))
		expect(t, "whether the client's id is kept", ack.get("turn_id") == "mine", strings.Contains(body, "mine"))
		expect(t, "the answer", l.text+" "+complete.get("data.final_answer"), "hi hi")
		expect(t, "the order", strings.Join(l.types, " "), "chat.start in_progress chat.delta chat.delta chat.complete idle")
	}
	expect(t, "the last title", u.call(200, "/api/cb/conversations/any/any", "").get("items.2.title"), "hi")
}

func TestMultipart(t *testing.T) {
	u := as(t, serve(t, server.Options{}, echo))
	l := u.listen("p")
	part := func(name, content string) string {
		return "--b\r\nContent-Disposition: form-data; name=" + name + "\r\n\r\n" + content + "\r\n"
	}
	file := part(`"files"; filename="blob"`, "\r\nbytes")
	for _, fields := range []string{
		part("message", `{"message":"see"}`) + part("attachment_meta", `[{"filename":"é.txt"}]`),
		part("event_submission", `{"external_events":[{"type":"event.user.prompt","reactive":true,"payload":{"event":{"text":"see"}}},`+
			`{"type":"event.user.attachment.file","payload":{"event":{"filename":"é.txt"}}}]}`),
	} {
		r := request("/sse/chat?stream_id=p")
		r.ContentType = "multipart/form-data; boundary=b"
		for body, status := range map[string]int{fields + file + "--b--": 200, fields + "--b--": 400, fields + file: 400} {
			r.Body = []byte(body)
			response, reply := u.do(r)
			expect(t, string(reply), response.Status, status)
		}
		expect(t, "the answer", l.until("chat.complete").get("data.final_answer"), "see é.txt=\r\nbytes")
	}
}

func TestRequestsThatStartNothing(t *testing.T) {
	u := as(t, serve(t, server.Options{}, echo))
	for _, body := range []string{`{"message":" "}`, `{"message":7}`, `[]`, `{"message":`, `{"external_events":[]}`} {
		if u.call(400, "/sse/chat?stream_id=p", body).get("detail") == "" {
			t.Errorf("%s was refused with no reason", body)
		}
	}
	expect(t, "the missing field", u.call(422, "/sse/chat", `{"message":{"message":"hi"}}`).get("detail.0.loc.1"), "stream_id")
	u.call(422, "/sse/stream", "")
	u.call(401, "/sse/stream?stream_id=p&user_session_id=stale", "")
	u.call(404, "/sse/conv_status.get", `{"conversation_id":"c"}`)
	u.call(404, "/api/integrations/bundles/t/p/b/widgets/w", "")
	expect(t, "a passive event", u.call(200, "/sse/chat?stream_id=p", `{"external_events":[{"type":"x"}]}`).get("status"), "external_event_recorded")
	expect(t, "an idle steer", u.call(200, "/sse/chat?stream_id=p", events("steer", "x", "")).get("status"), "active_turn_control_no_active_turn")
	expect(t, "the conversations", u.call(200, "/api/cb/conversations/t/p", "").get("items"), "[]")
}

func TestABusyConversationQueuesInOrder(t *testing.T) {
	proceed := make(chan struct{})
	cfg := config.Default()
	cfg.Limits.Followups = 2
	u := as(t, serve(t, server.Options{Config: cfg}, halves(proceed)))
	l := u.listen("p")
	first, second, third := u.send("p", `"message":"a"`), u.send("p", `"message":"b"`), u.call(200, "/sse/chat?stream_id=p", events("followup", "c", ""))
	expect(t, "the statuses", second.get("status")+" "+third.get("status"), "followup_accepted external_event_accepted")
	expect(t, "the active turn", third.get("active_turn_id"), first.get("turn_id"))
	expect(t, "the wait", u.call(429, "/sse/chat?stream_id=p", `{"message":"d","conversation_id":"c"}`).get("detail.retry_after"), "2")
	expect(t, "the event's status", l.until("gateway.rate_limit").get("data.http_status"), "429")
	close(proceed)
	for _, ack := range []doc{first, second, third} {
		expect(t, "the turn that ended", l.until("idle").get("conversation.turn_id"), ack.get("turn_id"))
	}
	expect(t, "the text", l.text, "a!b!c!")
}

func TestSteerAnswerAndStop(t *testing.T) {
	u := as(t, serve(t, server.Options{}, func(s *scripted.Stage) {
		s.Text(s.Steered())
		s.Text(fmt.Sprint(s.Ask("approval", "Sure?").Approved))
		s.Hang()
	}))
	l := u.listen("p")
	u.send("p", `"message":"go","turn_id":"t"`)
	expect(t, "the steer", u.send("p", `"message":"left ","steer":true`).get("status"), "steer_accepted")
	expect(t, "the question", l.until("dragoman.prompt").get("data.message"), "Sure?")
	expect(t, "the answer's turn", u.send("p", `"message":"Yes!"`).get("turn_id"), "t")
	l.until("chat.delta")
	stale := u.call(200, "/sse/chat?stream_id=p", events("steer", "", `"target_turn_id":"earlier",`))
	expect(t, "a stale stop", stale.get("status"), "active_turn_control_target_mismatch")
	expect(t, "the state", u.call(200, "/sse/conv_status.get", `{"conversation_id":"c"}`).get("state"), "in_progress")
	u.send("p", `"message":"","message_kind":"steer","target_turn_id":"t"`)
	l.until("timeline.external.steer.interrupted")
	expect(t, "the answer", l.until("chat.complete").get("data.final_answer"), "left true")
}

func TestCredentialsAndTenants(t *testing.T) {
	proxy := serve(t, server.Options{Config: withUsers(config.Default())}, echo)
	stranger, alice, bob := as(t, proxy), as(t, proxy, bearer("alice")...), as(t, proxy, bearer("bob")...)
	for _, target := range []string{"/profile", "/sse/stream?stream_id=p", "/api/cb/conversations/acme/p", "/api/cp-frontend-config", "/api/integrations/bundles/t/p/b/public/x"} {
		stranger.call(401, target, "")
	}
	if _, err := socketio.Dial(stranger.ctx, stranger.client, socketio.DialOptions{}); err == nil {
		t.Error("a stranger's socket was admitted")
	}
	response, profile := as(t, proxy, "Cookie", "__Secure-LATC=alice-0123456789abcdef").do(request("/profile"))
	session := profile.get("session_id")
	expect(t, "X-Session-ID", response.Header.Get("X-Session-ID"), session)
	bob.call(401, "/sse/stream?stream_id=p&user_session_id="+session, "")

	l, spy := stranger.listen("p&bearer_token=alice-0123456789abcdef&user_session_id="+session), bob.listen("p&tenant=beta")
	alice.send("p", `"message":"private","tenant":"beta"`)
	expect(t, "the tenant", l.until("idle").get("service.tenant"), "beta")
	alice.call(404, "/sse/conv_status.get", `{"conversation_id":"c"}`)
	bob.call(404, "/sse/conv_status.get", `{"conversation_id":"c","tenant":"beta"}`)
	bob.send("p", `"message":"own"`)
	spy.until("idle")
	expect(t, "the texts", l.text+" "+spy.text, "private own")
}

func TestSocketIO(t *testing.T) {
	u := as(t, serve(t, server.Options{Config: withUsers(config.Default())}, echo))
	socket, err := socketio.Dial(u.ctx, u.client, socketio.DialOptions{Auth: map[string]string{"bearer_token": "bob-0123456789abcdef"}})
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	call := func(name string, args ...any) doc {
		reply, err := socket.Call(u.ctx, name, args...)
		if err != nil {
			t.Fatal(err)
		}
		return reply
	}
	l := &listener{t: t, Source: socket}
	l.until("session_info")
	expect(t, "the peer", l.until("ready").get("stream_id"), socket.SID())
	expect(t, "a refusal", call("chat_message", map[string]any{"message": ""}).get("status"), "400")
	message := map[string]any{"message": map[string]string{"message": "see", "conversation_id": "c"}, "attachment_meta": []any{map[string]string{"filename": "a"}}}
	expect(t, "ok", call("chat_message", message, socketio.Binary("bytes")).get("ok"), "true")
	l.until("idle")
	expect(t, "the text", l.text, "see a=bytes")
	expect(t, "the state", call("conv_status.get", map[string]string{"conversation_id": "c"}).get("state"), "idle")
}

func TestOneProxyBehindAnother(t *testing.T) {
	inner := serve(t, server.Options{}, func(s *scripted.Stage) {
		s.Emit(event.New(event.Text).SetString(event.FieldChild, "kid").SetString(event.FieldText, "aside"))
		s.Text(s.Ask("question", "Name?").Text)
		echo(s)
	})
	for _, dialect := range []string{"kdcube", "kdcube+socketio"} {
		u := as(t, serve(t, server.Options{Config: servertest.Config(t, dialect+"="+inner.URL)}, nil))
		l := u.listen("p")
		u.send("p", `"message":" here"`)
		l.until("dragoman.prompt")
		u.send("p", `"message":"Ada"`)
		l.until("idle")
		expect(t, "the text", l.text, "Ada here")
		expect(t, "whether the child ended", slices.Contains(l.types, "dragoman.child.end"), true)
	}
}

func TestASteerThatTheAgentCannotTakeIsTheNextTurn(t *testing.T) {
	proceed := make(chan struct{})
	deaf := &scripted.Agent{Script: halves(proceed), Deaf: true}
	u := as(t, serve(t, server.Options{Routes: []core.Route{deaf.Route("deaf")}}, nil))
	l := u.listen("p")
	u.send("p", `"message":"a"`)
	u.send("p", `"message":"b","steer":true`)
	close(proceed)
	l.until("idle")
	l.until("idle")
	expect(t, "the text", l.text, "a!b!")
}
