package core_test

import (
	"errors"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

func TestTurnsShareOneUpstreamSessionAndTranscript(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		first, turn := r.start(core.Request{Prompt: "one"})
		c := r.watch(first.ID, core.View{Summary: true})
		turn.say("he")
		equal(w, "live text", c.text(), "he")
		turn.send(delta(event.Text, "llo"), toolStart("a"), toolEnd("a"), event.New(event.Title).SetString(event.FieldText, "Greeting"))
		turn.done()
		equal(w, "frames", c.kinds(), "start text text tool.start tool.end title done")
		equal(w, "closed", c.is(&c.closed), true)
		equal(w, "answer", c.run.Summary.Answer(), "hello")

		second, next := r.start(core.Request{Prompt: "two"})
		equal(w, "upstream session", next.Session, turn.Session)
		messages, err := next.Messages(w.Context())
		w.must(err)
		equal(w, "history", describe(messages), "user:one | assistant:hello | tool:found | user:two")
		next.send(toolStart("a"), toolEnd("a"), event.New(event.Done))
		if id := r.watch(second.ID, core.View{}).all()[1].field("id"); id == "a" {
			w.Error("a tool id of the first turn was used again")
		}
		session, err := r.Session(w.Context(), alice, "s")
		w.must(err)
		equal(w, "title", session.Title, "Greeting")

		replay := r.watch(first.ID, core.View{Summary: true})
		sameFrames(w, "replay", replay.all(), c.all())
		equal(w, "transcript as of the first run", len(replay.run.Summary.Turn)+len(replay.run.Summary.Earlier), 3)
	})
}

func TestEveryRunHasExactlyOneEnding(t *testing.T) {
	for name, test := range map[string]struct {
		play        func(*turn)
		kind, cause string
	}{
		"two endings": {func(t *turn) { t.send(event.New(event.Done), event.New(event.Error), delta(event.Text, "late")) }, "done", ""},
		"cut":         {(*turn).vanish, "error", "the link was cut"},
		"silence":     {func(*turn) { time.Sleep(11 * time.Minute) }, "error", "timeouts.silence"},
		"too large":   {func(t *turn) { t.send(delta(event.Reasoning, strings.Repeat("x", 5000))) }, "error", "run_size"},
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.settings.RunSize = 4000
				r := w.replica()
				info, turn := r.start(core.Request{Prompt: "go"})
				c := r.watch(info.ID, core.View{})
				turn.say("partial")
				test.play(turn)
				equal(w, "ending", c.last().kind, test.kind)
				equal(w, "text", c.text(), "partial")
				if message := c.last().field("message"); !strings.Contains(message, test.cause) {
					w.Errorf("the ending says %q, want %q in it", message, test.cause)
				}
				r.start(core.Request{Prompt: "again"})
			})
		})
	}
}

func TestOneOfManySimultaneousStartsWins(t *testing.T) {
	inWorld(t, func(w *world) {
		replicas := []*replica{w.replica(), w.replica(), w.replica()}
		var winners atomic.Int32
		var actives sync.Map
		var all sync.WaitGroup
		for i := range 30 {
			all.Go(func() {
				info, err := replicas[i%3].Start(w.Context(), core.Request{Principal: alice, Session: "s", Prompt: "go"})
				if refusal, ok := errors.AsType[*core.Error](err); ok && refusal.Code == core.CodeBusy {
					actives.Store(refusal.Run, true)
				} else if err == nil {
					winners.Add(1)
					actives.Store(info.ID, true)
				} else {
					w.Error(err)
				}
			})
		}
		all.Wait()
		synctest.Wait()
		named := 0
		actives.Range(func(_, _ any) bool { named++; return true })
		equal(w, "winners, named runs, turns", [3]int{int(winners.Load()), named, len(w.agent.all())}, [3]int{1, 1, 1})
	})
}

func TestCancelFreesTheSessionWhileTheAgentHangs(t *testing.T) {
	inWorld(t, func(w *world) {
		w.agent.hangsOnCancel = true
		r := w.replica()
		info, turn := r.start(core.Request{Prompt: "go"})
		c := r.watch(info.ID, core.View{})
		began := time.Now()
		w.must(r.Cancel(w.Context(), alice, info.ID))
		w.refused(r.Cancel(w.Context(), alice, info.ID), core.CodeNotRunning)
		stillBusy := &core.NotNow{Cause: errors.New("409")}
		w.agent.refusals = []error{stillBusy, stillBusy, stillBusy}
		next, _ := r.start(core.Request{Prompt: "next"})
		equal(w, "time to cancel and start", time.Since(began), 0)
		turn.say("late")
		time.Sleep(20 * time.Second)
		w.agent.last().say("fresh")
		equal(w, "first run", c.kinds(), "start cancelled")
		equal(w, "second run", r.watch(next.ID, core.View{}).text(), "fresh")
		cancels, _, _ := turn.got()
		equal(w, "cancels", cancels, 1)
	})
}

func TestFollowupsRunInOrderFromABoundedQueue(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.Followups = 3
		a, b := w.replica(), w.replica()
		first, _ := a.start(core.Request{Prompt: "1"})
		var queued []core.RunInfo
		for _, prompt := range []string{"2", "3", "4"} {
			info, _ := b.start(core.Request{Prompt: prompt, Queue: true})
			equal(w, "behind", info.Behind, first.ID)
			queued = append(queued, info)
		}
		_, err := b.Start(w.Context(), core.Request{Principal: alice, Session: "s", Queue: true})
		w.refused(err, core.CodeRateLimit)
		early := b.watch(queued[2].ID, core.View{})
		w.must(b.Cancel(w.Context(), alice, queued[1].ID))
		for range 3 {
			turn := w.agent.last()
			turn.send(delta(event.Text, "re "+turn.Prompt), event.New(event.Done))
			time.Sleep(time.Second)
		}
		equal(w, "transcript", a.conversation(), "user:1 | assistant:re 1 | user:2 | assistant:re 2 | user:4 | assistant:re 4")
		equal(w, "watched while queued", early.text(), "re 4")
		equal(w, "withdrawn", a.watch(queued[1].ID, core.View{}).kinds(), "start cancelled")
	})
}

func TestAnAttachedRunEndsWhenNobodyWatches(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		state := func(id string) core.State {
			status, err := a.Status(w.Context(), alice, id)
			w.must(err)
			return status.State
		}
		info, turn := a.start(core.Request{Attached: true})
		a.watch(info.ID, core.View{}).watcher.Stop()
		time.Sleep(2 * time.Second)
		far := b.watch(info.ID, core.View{})
		time.Sleep(time.Minute)
		equal(w, "watched from another replica", state(info.ID), core.StateRunning)
		_, err := a.Start(w.Context(), core.Request{Principal: alice, Session: "s"})
		w.refused(err, core.CodeBusy)

		turn.ask("q")
		synctest.Wait()
		far.watcher.Stop()
		time.Sleep(time.Minute)
		equal(w, "unwatched at a question", state(info.ID), core.StateAsking)
		_, err = a.Answer(w.Context(), alice, info.ID, "", core.Reply("yes"))
		w.must(err)
		time.Sleep(4 * time.Second)
		equal(w, "unwatched", state(info.ID), core.StateCancelled)

		info, _ = a.start(core.Request{Attached: true})
		a.watch(info.ID, core.View{}).watcher.Stop()
		began := time.Now()
		b.start(core.Request{})
		equal(w, "replaced", state(info.ID), core.StateCancelled)
		equal(w, "wait", time.Since(began), 0)
	})
}

func TestAnotherUsersIdsDoNotExist(t *testing.T) {
	inWorld(t, func(w *world) {
		r, bob := w.replica(), core.Principal{Tenant: "acme", User: "bob"}
		info, turn := r.start(core.Request{Run: "r"})
		_, err := r.Run(w.Context(), bob, info.ID)
		w.refused(err, core.CodeNotFound)
		w.refused(r.Cancel(w.Context(), bob, info.ID), core.CodeNotFound)
		w.refused(r.DeleteSession(w.Context(), bob, "s"), core.CodeNotFound)
		_, err = r.Start(w.Context(), core.Request{Principal: bob, Session: "s", Run: "r"})
		w.must(err)
		synctest.Wait()
		if w.agent.last().Session == turn.Session {
			w.Error("two users share an upstream session")
		}
		_, err = r.Start(w.Context(), core.Request{Principal: alice, Session: "other", Run: "r"})
		w.refused(err, core.CodeExists)
	})
}

func TestLimitsRefuseAtOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.RunsPerUser, w.settings.Runs, w.settings.AttachmentSize = 1, 2, 4
		w.settings.BreakerFailures, w.settings.BreakerCooldown = 2, time.Minute
		r := w.replica()
		start := func(user string, request core.Request) error {
			request.Principal = core.Principal{User: user}
			_, err := r.Start(w.Context(), request)
			synctest.Wait()
			return err
		}
		w.refused(start("a", core.Request{Upstream: "nowhere"}), core.CodeInvalid)
		w.refused(start("a", core.Request{Session: strings.Repeat("x", 300)}), core.CodeInvalid)
		w.refused(start("a", core.Request{Files: make([]event.File, 21)}), core.CodeInvalid)
		w.refused(start("a", core.Request{Files: []event.File{{Data: []byte("12345")}}}), core.CodeTooLarge)
		w.refused(start("a", core.Request{Files: []event.File{{URL: "https://example.com/a"}}}), core.CodeUnsupported)
		w.refused(start("a", core.Request{Files: []event.File{{ID: "unknown"}}}), core.CodeInvalid)

		down, refused := &core.Failure{Kind: core.FailureOutage}, &core.Failure{Kind: core.FailureRefused, Status: 400}
		w.agent.refusals = []error{down, refused, refused, errors.New("a bad header"), errors.New("a bad header"), down, down}
		for range w.agent.refusals {
			w.must(start("a", core.Request{}))
		}
		w.refused(start("a", core.Request{}), core.CodeCircuitOpen)
		time.Sleep(time.Minute)
		w.must(start("a", core.Request{}))
		w.agent.last().say("back")
		synctest.Wait()

		w.refused(start("a", core.Request{}), core.CodeRateLimit)
		w.must(start("b", core.Request{}))
		w.refused(start("c", core.Request{}), core.CodeOverloaded)
	})
}

func TestFilesAndStateReachTheAgent(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		_, err := r.CreateSession(w.Context(), alice, "s", "")
		w.must(err)
		uploaded, err := r.Upload(w.Context(), alice, "s", event.File{Name: "a\n.bin", Data: []byte("\x00\n\xff")})
		w.must(err)
		_, turn := r.start(core.Request{Files: []event.File{{ID: uploaded.ID}, {Name: "b", Data: []byte("B")}}, State: []byte(`{"n":1}`)})
		equal(w, "files", turn.Files[0].Name+string(turn.Files[0].Data)+string(turn.Files[1].Data), "a\n.bin\x00\n\xffB")
		turn.send(event.New(event.StatePatch).SetJSON(event.FieldPatch, []byte(`[{"op":"replace","path":"/n","value":2}]`)), event.New(event.Done))
		synctest.Wait()
		_, turn = r.start(core.Request{})
		equal(w, "state", string(turn.State), `{"n":2}`)
		messages, err := turn.Messages(w.Context())
		w.must(err)
		equal(w, "a file in the history", string(messages[0].Files[1].Data), "B")
	})
}

func TestAClientsHistoryReplacesTheTranscript(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		for _, request := range []core.Request{
			{Prompt: "a"},
			{Prompt: "b"},
			{Prompt: "c", History: []event.Message{{Role: "user", Text: "a"}, {Role: "assistant", Text: "edited"}}},
		} {
			_, turn := r.start(request)
			turn.send(delta(event.Text, "ok"), event.New(event.Done))
			synctest.Wait()
		}
		equal(w, "transcript", w.replica().conversation(), "user:a | assistant:edited | user:c | assistant:ok")
	})
}

func TestHiddenSessionsBorrowTheTranscript(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		_, parent := r.start(core.Request{Prompt: "my name is Ada"})
		parent.done()
		synctest.Wait()
		for _, mode := range []core.Mode{core.ModeAside, core.ModeBackground} {
			info, turn := r.start(core.Request{Prompt: "who am I?", Mode: mode})
			if info.Session == "s" || turn.Session == parent.Session || !strings.Contains(turn.Prompt, "Ada") {
				w.Fatalf("%s ran in %s, upstream in %s, with %q", mode, info.Session, turn.Session, turn.Prompt)
			}
			turn.send(delta(event.Text, "Ada"), event.New(event.Done))
		}
		equal(w, "parent", r.conversation(), "user:my name is Ada")
		for _, want := range []int{1, 0} {
			results, err := r.Results(w.Context(), alice, "s")
			w.must(err)
			equal(w, "results", len(results), want)
		}
		sessions, err := r.Sessions(w.Context(), alice)
		w.must(err)
		equal(w, "listed sessions", len(sessions), 1)
	})
}

func TestTheSessionKeepsAGoal(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		_, turn := r.start(core.Request{Prompt: "ship it", Mode: core.ModeGoal})
		turn.done()
		synctest.Wait()
		goal, err := r.Goal(w.Context(), alice, core.Caller{}, "s", "pause")
		w.must(err)
		equal(w, "goal", *goal, core.Goal{Text: "ship it", Status: "paused", Turns: 1})
		goal, err = r.Goal(w.Context(), alice, core.Caller{}, "s", "clear")
		w.must(err)
		equal(w, "cleared", goal, nil)
	})
}
