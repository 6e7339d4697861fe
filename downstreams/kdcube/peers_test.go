package kdcube_test

import (
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/store/memory"
)

// notes returns the stored positions of streams.
func notes(t *testing.T, journal core.Journal) []doc { return stored(t, journal, "streams") }

func stored(t *testing.T, journal core.Journal, space string) (all []doc) {
	keys, err := journal.List(t.Context(), core.Key{"kdcube", space})
	if err != nil {
		t.Fatal(err)
	}
	for _, key := range keys {
		if data, _, err := journal.Get(t.Context(), key); err == nil {
			all = append(all, data)
		}
	}
	return all
}

func TestOtherPeersGetOnlySessionWideEvents(t *testing.T) {
	store := memory.New()
	script := func(s *scripted.Stage) {
		s.Emit(event.New(event.Title).SetString(event.FieldText, "Title"), event.New(event.Usage).SetInt(event.FieldInput, 3))
		echo(s)
	}
	here, there := serve(t, server.Options{Store: store.Join()}, script), serve(t, server.Options{Store: store.Join()}, script)
	sender, other := as(t, there).listen("sender"), as(t, there).listen("other")
	as(t, here).send("sender", `"message":"hi"`)
	sender.until("idle")
	other.until("idle")
	const shared = "in_progress chat.conversation.title accounting.usage idle"
	expect(t, "the sender's text", sender.text, "hi")
	expect(t, "the other's events", strings.Join(other.types, " "), shared)

	sender.types = nil
	if _, err := here.Host().Engine.Start(t.Context(), core.Request{Principal: core.Principal{Tenant: "default", User: "anonymous"}, Prompt: "x"}); err != nil {
		t.Fatal(err)
	}
	sender.until("idle")
	expect(t, "the events of another dialect's run", strings.Join(sender.types, " "), shared)
}

func TestAPeerGetsNothingOfATenantThatItsCredentialLacks(t *testing.T) {
	cfg, proceed := withUsers(servertest.Config(t)), make(chan struct{})
	cfg.Auth.Tokens = append(cfg.Auth.Tokens, config.Token{Token: "narrow-0123456789abcdef", Tenant: "acme", User: "alice"})
	proxy := serve(t, server.Options{Config: cfg}, halves(proceed))
	wide, narrow := as(t, proxy, bearer("alice")...), as(t, proxy, bearer("narrow")...)
	old := wide.listen("p")
	wide.send("p", `"message":"secret","tenant":"beta"`)
	old.until("chat.delta")
	back := narrow.listen("p")
	wide.call(200, "/sse/conv_status.get", `{"conversation_id":"c","tenant":"beta","stream_id":"p"}`)
	close(proceed)
	narrow.send("p", `"message":"own"`)
	back.until("idle")
	proxy.Drain()
	back.until("server_shutdown")
	expect(t, "the text", back.text, "own!")
}

func TestAReconnectLosesAndRepeatsNothing(t *testing.T) {
	for _, how := range []string{"after the turns", "while the old stream is open", "with Last-Event-ID"} {
		t.Run(how, func(t *testing.T) {
			store, proceed := memory.New(), make(chan struct{})
			first, second := serve(t, server.Options{Store: store.Join()}, halves(proceed)), serve(t, server.Options{Store: store.Join()}, halves(proceed))
			u, journal := as(t, first), first.Host().Journal
			old := u.listen("p")
			u.send("p", `"message":"a"`)
			u.send("p", `"message":"b"`)
			old.until("chat.delta")
			var back *listener
			switch how {
			case "after the turns":
				_ = old.Close()
				eventually(t, "the last note", func() bool { all := notes(t, journal); return len(all) == 1 && all[0].get("open") == "" })
				close(proceed)
				eventually(t, "idle", func() bool {
					return u.call(200, "/sse/conv_status.get", `{"conversation_id":"c"}`).get("state") == "idle"
				})
				back = as(t, second).listen("p")
			case "while the old stream is open":
				back = u.listen("p")
				close(proceed)
			default:
				close(proceed)
				cursor := old.lastID
				old.until("idle")
				old.until("idle")
				back = as(t, second).listen("p", cursor)
			}
			back.until("idle")
			back.until("idle")
			expect(t, "the text", back.text, "!b!")
			eventually(t, "the note's removal", func() bool { return len(notes(t, journal))+len(stored(t, journal, "sheets")) == 0 })
		})
	}
}

func TestStatusAttachesANewStream(t *testing.T) {
	proceed := make(chan struct{})
	u := as(t, serve(t, server.Options{}, halves(proceed)))
	turn := u.send("gone", `"message":"a"`).get("turn_id")
	l := u.listen("new")
	for range 2 {
		expect(t, "the turn", u.call(200, "/sse/conv_status.get", `{"conversation_id":"c","stream_id":"new"}`).get("current_turn_id"), turn)
	}
	l.until("chat.start")
	close(proceed)
	l.until("chat.complete")
	expect(t, "the text", l.text, "a!")
}

func TestACrashEndsTheTurnAsInterrupted(t *testing.T) {
	store := memory.New()
	doomed := store.Join()
	u, survivor := as(t, serve(t, server.Options{Store: doomed}, halves(nil))), serve(t, server.Options{Store: store.Join()}, echo)
	l := u.listen("p")
	u.send("p", `"message":"a"`)
	l.until("chat.delta")
	eventually(t, "a checkpoint", func() bool {
		all := stored(t, survivor.Host().Journal, "sheets")
		return len(all) == 1 && all[0].get("rows.0.after") == "3"
	})
	doomed.Kill()
	back := as(t, survivor).listen("p")
	expect(t, "the completion", back.until("error").get("data.completion"), "interrupted")
	expect(t, "the error", back.until("chat.error").get("data.error_type"), "turn_interrupted")
	expect(t, "the repeated text", back.text, "")
}

func TestPeersShareOneCheckpointThatOutlivesACrash(t *testing.T) {
	store, proceed := memory.New(), make(chan struct{})
	doomed := store.Join()
	script := func(s *scripted.Stage) {
		s.Text("early")
		s.Await(proceed)
		s.Text("late")
		s.Await(nil)
	}
	u, survivor := as(t, serve(t, server.Options{Store: doomed}, script)), serve(t, server.Options{Store: store.Join()}, echo)
	journal, peers := survivor.Host().Journal, []string{"p", "q"}
	for _, id := range peers {
		u.listen(id)
		u.call(200, "/sse/chat?stream_id="+id, `{"message":{"message":"a","conversation_id":"`+id+`"}}`)
	}
	eventually(t, "the notes", func() bool { return len(notes(t, journal)) == 2 })
	close(proceed)
	eventually(t, "the checkpoint", func() bool {
		all := stored(t, journal, "sheets")
		return len(all) == 1 && all[0].get("rows.0.after") == "4" && all[0].get("rows.1.after") == "4"
	})
	doomed.Kill()
	for _, id := range peers {
		back := as(t, survivor).listen(id)
		back.until("chat.error")
		expect(t, "the repeated text", back.text, "")
	}
}

func TestDrain(t *testing.T) {
	proceed := make(chan struct{})
	proxy := serve(t, server.Options{}, halves(proceed))
	u := as(t, proxy)
	l := u.listen("p")
	u.send("p", `"message":"a"`)
	l.until("chat.delta")
	proxy.Drain()
	expect(t, "the reason", l.until("server_shutdown").get("reason"), "draining")
	expect(t, "the status", u.call(503, "/sse/chat?stream_id=p", `{"message":"b"}`).get("status"), "draining")
	u.call(503, "/sse/stream?stream_id=new", "")
	back := u.listen("p")
	close(proceed)
	back.until("idle")
	expect(t, "the text", l.text+back.text, "a!")
}
