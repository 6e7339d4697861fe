package kdcube_test

import (
	"context"
	"errors"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/transport/socketio"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/upstreams/kdcube"
)

func TestOneBodySuitsBothGenerations(t *testing.T) {
	g := newIngress(t)
	g.chat = func(s submission) (int, string) {
		g.say("stale", "not ours", 3)
		g.play(s.get("message.turn_id"), "hello")
		return http.StatusOK, `{"status":"processing_started","conversation_id":"c"}`
	}
	r := g.begin(t, core.Turn{Key: "k", Prompt: "hi", Files: []event.File{{Name: `a"é.bin`, Data: []byte("\x00\xff")}}})
	if text := r.until(t, event.Done); text != "hello" || r.Handle().Session != "c" {
		t.Errorf("text %q in %+v", text, r.Handle())
	}
	got, _ := g.seen()
	for path, want := range map[string]string{
		"message.message": "hi", "message.tenant": "acme", "message.bundle_id": "usual", "message.conversation_id": "", "project": "main",
		"external_events.0.payload.event.text": "hi", "external_events.0.reactive": "true",
		"attachment_meta.0.filename": `a"é.bin`, "external_events.1.payload.event.size": "2",
	} {
		if got[0].get(path) != want {
			t.Errorf("%s is %q, want %q", path, got[0].get(path), want)
		}
	}
	if got[0].files[`a"é.bin`] != "\x00\xff" {
		t.Errorf("files: %q", got[0].files)
	}
}

func TestALostConversationIsReplaced(t *testing.T) {
	g := newIngress(t)
	g.chat = func(s submission) (int, string) {
		if s.get("conversation_id") != "" {
			return http.StatusNotFound, `{"detail":"Conversation not found"}`
		}
		g.play("t", "fresh")
		return startedAck()
	}
	if r := g.begin(t, core.Turn{Session: "lost"}); r.until(t, event.Done) != "fresh" || r.Handle().Session != "c" {
		t.Errorf("the handle is %+v", r.Handle())
	}
}

func TestRefusals(t *testing.T) {
	for body, c := range map[string]struct {
		status int
		wait   time.Duration
	}{
		`{"detail":{"error":"slow down","retry_after":7}}`: {429, 7 * time.Second},
		`{"status":"draining"}`:                            {503, time.Second},
		`{"detail":"no such bundle"}`:                      {400, 0},
	} {
		g := newIngress(t)
		g.chat = func(submission) (int, string) { return c.status, body }
		_, err := connect(t, kdcube.New, g.URL+"/base").Start(t.Context(), &core.Turn{})
		if later, retry := errors.AsType[*core.NotNow](err); err == nil || retry != (c.wait > 0) || retry && later.After != c.wait {
			t.Errorf("%s gave %#v", body, err)
		}
	}
}

func TestAFollowupWaitsForItsOwnTurn(t *testing.T) {
	g := newIngress(t)
	g.chat = func(submission) (int, string) {
		g.play("old", "not ours")
		g.play("new", "ours")
		return http.StatusOK, `{"status":"external_event_accepted","conversation_id":"c","turn_id":"x","is_continuation":true,"active_turn_id":"old"}`
	}
	text := g.begin(t, core.Turn{Session: "c"}).until(t, event.Done)
	if got, _ := g.seen(); text != "ours" || len(got) != 1 {
		t.Errorf("text %q after %d submissions", text, len(got))
	}
}

func TestSteerAndStop(t *testing.T) {
	g := newIngress(t)
	g.chat = func(s submission) (int, string) {
		switch s.get("message.message") {
		case "go":
			g.start("t")
			return startedAck()
		case "late":
			return http.StatusOK, `{"status":"active_turn_control_target_mismatch","is_continuation":true}`
		case "":
			g.emit("chat_service", "t", "timeline.external.steer.interrupted", `"data":{"immediate_stop":true}`)
			g.complete("t", "")
		}
		return http.StatusOK, `{"status":"steer_accepted"}`
	}
	r := g.begin(t, core.Turn{Prompt: "go"})
	steerer := r.Link.(core.Steerer)
	if taken, late := steerer.Steer(t.Context(), "left"), steerer.Steer(t.Context(), "late"); taken != nil || late == nil {
		t.Errorf("the steers gave %v and %v", taken, late)
	}
	if err := r.Cancel(t.Context()); err != nil || len(r.events) == 0 {
		t.Fatalf("Cancel returned %v before the ending", err)
	}
	r.until(t, event.Cancelled)
	if got, _ := g.seen(); got[3].get("target_turn_id") != "t" || got[3].get("external_events.0.type") != "event.user.steer" || got[3].get("message.steer") != "true" {
		t.Errorf("the stop was %s", got[3].json)
	}
}

func TestAnAnswerIsTheNextMessage(t *testing.T) {
	for name, inTurn := range map[string]bool{"the turn waits": true, "the turn has completed": false} {
		g := newIngress(t)
		g.chat = func(s submission) (int, string) {
			switch {
			case s.number == 0:
				g.start("t")
				g.emit("chat_step", "t", "dragoman.prompt", `"data":{"id":"p","message":"Sure?"}`)
				if !inTurn {
					g.complete("t", "")
				}
			case inTurn:
				g.emit("chat_step", "t", "dragoman.answer", `"data":{"id":"p"}`)
				g.say("t", s.get("message.message"), 0)
				g.complete("t", "")
				return http.StatusOK, `{"status":"followup_accepted"}`
			default:
				g.play("next", s.get("message.message"))
			}
			return startedAck()
		}
		r := g.begin(t, core.Turn{})
		r.until(t, event.Prompt)
		if err := r.Link.(core.Answerer).Answer(t.Context(), []core.Answer{{Approved: true}}); err != nil {
			t.Fatal(err)
		}
		if text := r.until(t, event.Done); text != "yes" {
			t.Errorf("%s: the agent heard %q", name, text)
		}
	}
}

func (g *ingress) beginHalfway(t *testing.T) *run {
	g.chat = func(submission) (int, string) {
		g.start("t")
		g.say("t", "one ", 0)
		return startedAck()
	}
	r := g.begin(t, core.Turn{})
	r.until(t, event.Text)
	return r
}

func TestTheStreamComesBackUnderItsID(t *testing.T) {
	t.Parallel()
	for _, lose := range []func(*ingress){(*ingress).cut, func(g *ingress) { g.frame("server_shutdown", "{}") }} {
		g := newIngress(t)
		g.state = func() string {
			g.say("t", "three", 2)
			g.complete("t", "one two three")
			return "in_progress"
		}
		r := g.beginHalfway(t)
		lose(g)
		text := r.until(t, event.Done)
		if got, streams := g.seen(); text != "two three" || len(got) != 1 || len(streams) != 2 || streams[0] != streams[1] {
			t.Errorf("text %q after %d submissions on %q", text, len(got), streams)
		}
	}
}

func TestATurnThatEndedDuringACutFails(t *testing.T) {
	t.Parallel()
	g := newIngress(t)
	g.state = func() string { return "idle" }
	r := g.beginHalfway(t)
	g.cut()
	if cause := r.failure(t); !strings.Contains(cause, "ended before the stream was back") {
		t.Error(cause)
	}
	err := r.Cancel(t.Context())
	if got, _ := g.seen(); err != nil || len(got) != 1 {
		t.Errorf("a stop, which older servers take for a turn, went to an idle conversation: %v", err)
	}
}

func TestSocketIOFindsAndRemembersTheForm(t *testing.T) {
	var refusals atomic.Int32
	onEvent := func(socket *socketio.Socket, e *socketio.Event) {
		if jsonscan.Get(e.Args[0], "message") != nil {
			refusals.Add(1)
			_ = e.Ack(map[string]any{"ok": false, "status": "400", "error_type": "invalid_chat_message_payload"})
			return
		}
		_ = socket.Emit("chat_delta", envelope("t", "chat.delta", `"delta":{"marker":"answer","index":0,"text":"`+string(e.Attachments[0])+`"}`))
		_ = e.Ack(map[string]any{"ok": true, "status": "processing_started", "conversation_id": "c", "turn_id": "t"})
		socket.Close()
	}
	sockets := socketio.NewServer(socketio.Options{Accept: func(*fiber.Ctx) (socketio.ConnectFunc, error) {
		return func(socket *socketio.Socket, _ []byte) (socketio.Listener, error) {
			return socketio.Listener{Event: func(e *socketio.Event) { onEvent(socket, e) }}, nil
		}, nil
	}})
	app := web.NewApp(web.Options{})
	app.All("/socket.io/", sockets.Handle)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	server := web.NewServer(app, web.Options{})
	go func() { _ = server.Serve(listener) }()
	defer server.Close()
	defer sockets.Close(context.Background())

	agent := connect(t, kdcube.NewSocketIO, "http://"+listener.Addr().String())
	for range 2 {
		r := begin(t, agent, core.Turn{Prompt: "read", Files: []event.File{{Data: []byte("bytes")}}})
		if text, cause := r.until(t, event.Text), r.failure(t); text != "bytes" || !strings.Contains(cause, "socket closed") {
			t.Errorf("text %q, then %s", text, cause)
		}
	}
	if refusals.Load() != 1 {
		t.Errorf("%d refusals", refusals.Load())
	}
}
