package kdcube_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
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

func TestAStoredSteerIsTakenOrReturned(t *testing.T) {
	const stored = `{"status":"external_event_accepted","is_continuation":true,"live_owner_detected":false}`
	for _, c := range []struct{ ack, taken, leftover string }{
		{stored, "", "one\ntwo"},
		{stored, "one", "two"},
		{stored, "two", ""},
		{`{"status":"external_event_accepted","live_owner_detected":true}`, "", ""},
	} {
		g := newIngress(t)
		r := g.beginHalfway(t)
		g.chat = func(s submission) (int, string) {
			if s.get("message.message") == c.taken {
				g.emit("chat_service", "t", "timeline.external.steer.interrupted", `"data":{"immediate_stop":false,"text":"`+c.taken+`"}`)
			}
			return http.StatusOK, c.ack
		}
		if steerer := r.Link.(core.Steerer); steerer.Steer(t.Context(), "one") != nil || steerer.Steer(t.Context(), "two") != nil {
			t.Fatal("a steer was refused")
		}
		g.complete("t", "")
		leftover := ""
		for e := <-r.events; e.Kind != event.Done; e = <-r.events {
			if e.Kind == event.Leftover {
				leftover += e.Text(event.FieldText)
			}
		}
		if leftover != c.leftover {
			t.Errorf("%+v left %q", c, leftover)
		}
	}
}

func TestARefusedStopIsSentAgain(t *testing.T) {
	for name, outlastsRun := range map[string]bool{"while the run waits": false, "after it has gone": true} {
		g, stopped := newIngress(t), make(chan string)
		r := g.beginHalfway(t)
		ctx, giveUp := context.WithCancel(t.Context())
		defer giveUp()
		g.state = func() string { return "in_progress" }
		g.chat = func(s submission) (int, string) {
			if s.number == 2 && outlastsRun {
				giveUp()
				r.hangUp()
			}
			if s.number < 3 {
				return http.StatusTooManyRequests, `{"detail":{"error":"slow down","retry_after":0.01}}`
			}
			stopped <- s.get("target_turn_id")
			g.complete("t", "")
			return http.StatusOK, `{"status":"external_event_accepted","is_continuation":true}`
		}
		result := make(chan error, 1)
		go func() { result <- r.Cancel(ctx) }()
		if target, err := <-stopped, <-result; target != "t" || (err != nil) != outlastsRun {
			t.Errorf("%s: the stop was aimed at %q, and Cancel returned %v", name, target, err)
		}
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
	cube := newSocketIngress(t, false)
	agent := connect(t, kdcube.NewSocketIO, cube.url)
	for range 2 {
		r := begin(t, agent, core.Turn{Prompt: "read", Files: []event.File{{Data: []byte("bytes")}}})
		if text, cause := r.until(t, event.Text), r.failure(t); text != "bytes" || !strings.Contains(cause, "socket closed") {
			t.Errorf("text %q, then %s", text, cause)
		}
	}
	if cube.refusals.Load() != 1 {
		t.Errorf("%d refusals", cube.refusals.Load())
	}
}
