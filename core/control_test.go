package core_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

func TestASteerIsAppliedOrReturned(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{Prompt: "go"})
		for _, text := range []string{"taken", "!one", "!two"} {
			w.must(b.Steer(w.Context(), alice, info.ID, text, ""))
		}
		w.must(b.Steer(w.Context(), alice, info.ID, "!next turn", "peer"))
		turn.done()
		_, steers, _ := turn.got()
		equal(w, "applied", strings.Join(steers, ","), "taken")
		equal(w, "returned", joined(a.watch(info.ID, core.View{}).all(), "leftover"), "!one\n!two!next turn")
		equal(w, "requeued", w.agent.last().Prompt, "!next turn")
		equal(w, "transcript", a.conversation(), "user:go | user:taken")
		w.refused(b.Steer(w.Context(), alice, info.ID, "late", ""), core.CodeNotRunning)
	})
}

func TestSteerPolicies(t *testing.T) {
	inWorld(t, func(w *world) {
		w.agent.noSteer, w.agent.traits.Stateless = true, true
		w.settings.Routes[0].Steer = core.SteerReprompt
		w.settings.Routes = append(w.settings.Routes, core.Route{Name: "strict", Upstream: w.agent, Steer: core.SteerRefuse})
		r := w.replica()
		info, turn := r.start(core.Request{Prompt: "go"})
		c := r.watch(info.ID, core.View{})
		w.must(r.Steer(w.Context(), alice, info.ID, "in French", ""))
		turn.send(toolStart("a"), toolStart("b"), toolEnd("a"))
		synctest.Wait()
		equal(w, "turns while a call is open", len(w.agent.all()), 1)
		turn.send(toolEnd("b"), delta(event.Text, "English"))
		synctest.Wait()
		messages, err := w.agent.last().Messages(w.Context())
		w.must(err)
		equal(w, "reprompt", describe(messages), "user:go | assistant: | tool:found | tool:found | user:in French")
		w.agent.last().send(delta(event.Text, "français"), event.New(event.Done))
		equal(w, "text", c.text()+joined(c.all(), "leftover"), "français")

		info, _ = r.start(core.Request{Agent: "strict"})
		w.refused(r.Steer(w.Context(), alice, info.ID, "no", ""), core.CodeUnsupported)
	})
}

func TestOnlyAClearYesApproves(t *testing.T) {
	for text, want := range map[string]bool{"yes": true, " Yes. ": true, "approve": true, "no": false, "yes, but not that": false, "yesterday": false, "": false} {
		equal(t, text, core.Reply(text).Approved, want)
	}
}

func TestAQuestionTakesOneAnswer(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		interrupting := core.View{Encoder: func(run *event.Run) event.Encoder { return &lines{run: run, interrupts: true} }}
		info, turn := a.start(core.Request{})
		first := a.watch(info.ID, interrupting)
		turn.ask("q")
		turn.ask("q")
		equal(w, "first response", first.kinds(), "start prompt")
		status, err := b.Status(w.Context(), alice, info.ID)
		w.must(err)
		equal(w, "open questions", len(status.Questions), 1)

		_, err = b.Answer(w.Context(), alice, info.ID, "", core.Answer{Prompt: "other", Approved: true})
		w.refused(err, core.CodeNoQuestion)
		_, err = b.Answer(w.Context(), alice, info.ID, "alias", core.Answer{Prompt: "q", Approved: true})
		w.must(err)
		_, err = a.Answer(w.Context(), alice, info.ID, "", core.Answer{Prompt: "q"})
		w.refused(err, core.CodeNoQuestion)

		turn.ask("q")
		time.Sleep(2 * time.Hour)
		_, _, answers := turn.got()
		if len(answers) != 2 || !answers[0].Approved || answers[1].Approved || answers[1].Status != "timeout" {
			w.Fatalf("the agent got %+v, want an approval and then a timeout", answers)
		}
		equal(w, "response under the alias", b.watch("alias", interrupting).kinds(), "answer prompt")
	})
}

func TestAGroupOfPromptsIsAnsweredTogether(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		info, turn := r.start(core.Request{})
		turn.send(event.New(event.Prompt).SetBool(event.FieldMore, true), event.New(event.Prompt).SetString(event.FieldType, "question"))
		synctest.Wait()
		for _, want := range []int{0, 2} {
			_, err := r.Answer(w.Context(), alice, info.ID, "", core.Reply("blue"))
			w.must(err)
			synctest.Wait()
			_, _, answers := turn.got()
			equal(w, "answers delivered", len(answers), want)
		}
		_, _, answers := turn.got()
		equal(w, "approval, question", [2]bool{answers[0].Approved, answers[1].Approved}, [2]bool{false, true})
	})
}

func TestTheCoreSuppliesAPlanningGate(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		for _, approved := range []bool{false, true} {
			info, turn := r.start(core.Request{Prompt: "go", Gate: "required"})
			equal(w, "turn before approval", turn, nil)
			_, err := r.Answer(w.Context(), alice, info.ID, "", core.Answer{Approved: approved})
			w.must(err)
			want := map[bool]string{false: "start phase prompt answer cancelled", true: "start phase prompt answer phase"}
			equal(w, "frames", r.watch(info.ID, core.View{}).kinds(), want[approved])
		}
		equal(w, "turns", len(w.agent.all()), 1)
	})
}

func TestAPauseHoldsDeliveryAndSaysSo(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		info, turn := r.start(core.Request{})
		c := r.watch(info.ID, core.View{})
		w.must(r.Pause(w.Context(), alice, info.ID, true))
		turn.send(delta(event.Text, "held"), event.New(event.Done))
		time.Sleep(30 * time.Minute)
		equal(w, "while paused", c.kinds(), "start phase")
		if reason := c.last().field("message"); !strings.Contains(reason, "cannot pause") {
			w.Errorf("the reason is %q", reason)
		}
		w.must(r.Pause(w.Context(), alice, info.ID, false))
		equal(w, "resumed", c.kinds(), "start phase phase text done")

		info, turn = r.start(core.Request{})
		w.must(r.Pause(w.Context(), alice, info.ID, true))
		turn.say("kept")
		synctest.Wait()
		w.must(r.Cancel(w.Context(), alice, info.ID))
		equal(w, "cancelled while paused", r.watch(info.ID, core.View{}).kinds(), "start phase text cancelled")
	})
}

func TestShaping(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{})
		near, far := a.watch(info.ID, core.View{Shaped: true}), b.watch(info.ID, core.View{Shaped: true})
		turn.say("first")
		equal(w, "the first token, with no time passed", near.text(), "first")
		turn.say(" second")
		equal(w, "within the window", near.text(), "first")
		time.Sleep(101 * time.Millisecond)
		equal(w, "after the window", near.text(), "first second")
		turn.send(delta(event.Text, "!"), toolStart("a"))
		equal(w, "a control event", near.last().kind, "tool.start")

		before := len(near.all())
		for range 1000 {
			turn.say("x")
			time.Sleep(2 * time.Millisecond)
		}
		if merged := len(near.all()) - before; merged > 21 || merged < 19 {
			w.Errorf("two seconds of deltas became %d", merged)
		}
		child := func(id, text string) *event.Event { return delta(event.Text, text).SetString(event.FieldChild, id) }
		turn.send(child("a", "1"), child("b", "2"), child("a", "3"), child("b", "4"), delta(event.Reasoning, "hm"), child("a", "5"))
		time.Sleep(time.Second)
		sameFrames(w, "a follower, at rest", far.all(), near.all())
		turn.done()
		frames := near.all()
		byChild := map[string]string{}
		for _, f := range frames {
			byChild[f.kind+f.field("child")] += f.field("text")
		}
		equal(w, "scopes", byChild["texta"]+" "+byChild["textb"]+" "+byChild["reasoning"], "135 24 hm")
		for after := range frames {
			sameFrames(w, "a resume", b.watch(info.ID, core.View{Shaped: true, After: int64(after)}).all(), frames[after:])
		}
	})
}

func TestALaggingClient(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		info, turn := r.start(core.Request{})
		quick, lossless, lossy := r.watch(info.ID, core.View{Lossy: true}), r.watch(info.ID, core.View{}), r.watch(info.ID, core.View{Lossy: true})
		synctest.Wait()
		unblock := []func(){lossless.block(), lossy.block()}
		piece := strings.Repeat("x", 4<<10)
		for i := range 600 {
			turn.send(delta(event.Reasoning, piece), delta(event.Text, piece))
			if i%100 == 0 {
				turn.send(toolStart(piece[:i+1]))
			}
			time.Sleep(5 * time.Millisecond)
		}
		turn.done()
		whole := quick.all()
		equal(w, "a client that keeps up", len(whole), 1208)
		for _, f := range unblock {
			f()
		}
		sameFrames(w, "a slow client that may lose nothing", lossless.all(), whole)

		count := func(kind string) int {
			return len(slices.DeleteFunc(lossy.all(), func(f seen) bool { return f.kind != kind }))
		}
		if reasoning, text := count("reasoning"), count("text"); reasoning >= text || text >= 600 || count("tool.start") != 6 {
			w.Errorf("the lossy client kept %d reasoning, %d text and %d calls", reasoning, text, count("tool.start"))
		}
		equal(w, "dropped", lossy.last().field("dropped"), itoa(len(whole)-len(lossy.all())))
	})
}

// slowTranscripts takes a second to store a turn.
type slowTranscripts struct{ core.Journal }

func (j slowTranscripts) Append(ctx context.Context, log core.Key, batch []byte, after uint64) (uint64, error) {
	if log[0] == "transcript" {
		time.Sleep(time.Second)
	}
	return j.Journal.Append(ctx, log, batch, after)
}

// The fake clock moves only while every goroutine waits, so a watcher that
// kept asking for commits would hang this test.
func TestAShapedWatcherRestsWhileTheEndingIsSettled(t *testing.T) {
	inWorld(t, func(w *world) {
		link := w.store.Join()
		engine, err := core.New(core.Options{Journal: slowTranscripts{link}, Cluster: link, Settings: w.settings})
		w.must(err)
		defer link.Close()
		defer engine.Close()
		r := &replica{engine, w, link}
		info, turn := r.start(core.Request{})
		c := r.watch(info.ID, core.View{Shaped: true})
		turn.send(delta(event.Text, "a"), delta(event.Text, "b"), event.New(event.Done))
		time.Sleep(2 * time.Second)
		equal(w, "frames", c.kinds(), "start text text done")
	})
}
