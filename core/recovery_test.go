package core_test

import (
	"errors"
	"strconv"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

var itoa = strconv.Itoa

func TestATakeoverDeliversEveryWordOnce(t *testing.T) {
	for _, shaped := range []bool{false, true} {
		inWorld(t, func(w *world) {
			a, b := w.replica(), w.replica()
			info, turn := a.start(core.Request{})
			c := a.watch(info.ID, core.View{Shaped: shaped})
			var want string
			for i := range 150 {
				want += itoa(i) + " "
				turn.say(itoa(i) + " ")
				time.Sleep(10 * time.Millisecond)
			}
			before := c.all()
			a.kill()
			turn.send(delta(event.Text, "end"), event.New(event.Done))
			rest := b.watch(info.ID, core.View{Shaped: shaped, After: before[len(before)-1].seq})
			time.Sleep(10 * time.Second)
			equal(w, "text", joined(before, "text")+rest.text(), want+"end")
			sameFrames(w, "replay", b.watch(info.ID, core.View{Shaped: shaped}).all(), append(before, rest.all()...))
			equal(w, "turns", len(w.agent.all()), 1)
		})
	}
}

func TestARunThatCannotBeReplayedEndsAsInterrupted(t *testing.T) {
	inWorld(t, func(w *world) {
		w.agent.noReplay = true
		a := w.replica()
		info, turn := a.start(core.Request{Prompt: "go"})
		a.start(core.Request{Prompt: "queued", Queue: true})
		turn.send(delta(event.Text, "kept"), event.New(event.ToolOpen).SetString(event.FieldID, "t"), delta(event.Text, "c").SetString(event.FieldChild, "c"))
		time.Sleep(time.Second)
		turn.say(" lost")
		synctest.Wait()
		a.kill()

		b := w.replica()
		synctest.Wait()
		equal(w, "the next turn, with no client asking", w.agent.last().Prompt, "queued")
		equal(w, "upstream session", w.agent.last().Session, turn.Session)
		replay := b.watch(info.ID, core.View{})
		equal(w, "frames", replay.kinds(), "start text tool.open child.start text child.end tool.start error")
		equal(w, "code", replay.last().field("code"), event.CodeInterrupted)
		equal(w, "a cursor in the lost tail", b.watch(info.ID, core.View{After: 40}).last(), seen{41, "error", replay.last().data})
	})
}

func TestACursorAtTheEndGetsNothingAndOnePastItTheEnding(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		info, turn := r.start(core.Request{})
		turn.done()
		synctest.Wait()
		at := r.watch(info.ID, core.View{After: 2})
		equal(w, "at the end", at.kinds(), "")
		equal(w, "closed", at.is(&at.closed), true)
		equal(w, "past the end", r.watch(info.ID, core.View{After: 9}).last(), seen{10, "done", "{}"})
	})
}

func TestAFrozenOwnerCannotWriteAfterATakeover(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{})
		stale := a.watch(info.ID, core.View{})
		turn.say("a")
		time.Sleep(time.Second)
		a.link.Freeze()
		turn.say("b")
		time.Sleep(3 * time.Second)
		w.must(b.Steer(w.Context(), alice, info.ID, "left", ""))
		a.link.Thaw()
		turn.send(delta(event.Text, "c"), event.New(event.Done))
		time.Sleep(5 * time.Second)
		equal(w, "the old owner's client is cut off", stale.is(&stale.aborted), true)
		equal(w, "log", a.watch(info.ID, core.View{}).text(), "abc")
		cancels, steers, _ := turn.got()
		equal(w, "cancels and steers", [2]int{cancels, len(steers)}, [2]int{0, 1})
	})
}

func TestAQuestionSurvivesItsOwner(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{})
		turn.ask("q")
		synctest.Wait()
		a.kill()
		_, err := b.Answer(w.Context(), alice, info.ID, "", core.Reply("yes"))
		w.must(err)
		turn.done()
		equal(w, "frames", b.watch(info.ID, core.View{}).kinds(), "start prompt answer done")
	})
}

func TestCloseHandsRunsOver(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{})
		turn.say("a")
		far := b.watch(info.ID, core.View{})
		a.Close()
		w.must(a.link.Close())
		_, err := a.Start(w.Context(), core.Request{Principal: alice})
		w.refused(err, core.CodeDraining)
		turn.send(delta(event.Text, "b"), event.New(event.Done))
		time.Sleep(5 * time.Second)
		equal(w, "frames", far.kinds(), "start text text done")
	})
}

func TestAFailingStoreHoldsTheEndingBackAndRecovers(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		info, turn := r.start(core.Request{})
		live, shaped := r.watch(info.ID, core.View{}), r.watch(info.ID, core.View{Shaped: true})
		w.store.Fail(errors.New("disk full"))
		for range 100 {
			turn.say(strings.Repeat("x", 100<<10))
			synctest.Wait()
		}
		turn.done()
		time.Sleep(time.Minute)
		if unstored := r.Stats().Unstored; unstored == 0 || unstored > 2<<20 {
			w.Errorf("%d bytes wait for the store", unstored)
		}
		equal(w, "unshaped, while the store fails", live.last().kind, "text")
		equal(w, "shaped, while the store fails", shaped.kinds(), "start")
		_, err := r.Start(w.Context(), core.Request{Principal: alice})
		w.refused(err, core.CodeUnavailable)

		w.store.Fail(nil)
		time.Sleep(5 * time.Second)
		for _, c := range []*client{live, shaped, r.watch(info.ID, core.View{})} {
			equal(w, "text", len(c.text()), 100*100<<10)
			equal(w, "ending", c.last().kind, "done")
		}
	})
}

func (r *replica) keys() (all []string) {
	for _, space := range []string{"session", "run", "file", "hidden", "owned"} {
		keys, err := r.link.List(r.w.Context(), core.Key{space})
		r.w.must(err)
		for _, key := range keys {
			all = append(all, space+":"+key[len(key)-1])
		}
	}
	return all
}

func TestRetention(t *testing.T) {
	const day = 24 * time.Hour
	inWorld(t, func(w *world) {
		w.settings.Retention = core.Retention{Completed: day, Failed: 3 * time.Hour}
		r := w.replica()
		_, turn := r.start(core.Request{Run: "good", Files: []event.File{{Data: []byte("x")}}})
		turn.done()
		synctest.Wait()
		r.start(core.Request{Run: "bad"})
		w.must(r.Cancel(w.Context(), alice, "bad"))
		synctest.Wait() // the replica keeps its lease here, so nobody would clean up after it
		r.Close()

		exists := func(id string) bool {
			later := w.replica()
			synctest.Wait()
			defer later.Close()
			_, err := later.Run(w.Context(), alice, id)
			return err == nil
		}
		time.Sleep(2 * time.Hour)
		equal(w, "after 2 hours", [2]bool{exists("good"), exists("bad")}, [2]bool{true, true})
		time.Sleep(3 * time.Hour)
		equal(w, "after 5 hours", [2]bool{exists("good"), exists("bad")}, [2]bool{true, false})
		time.Sleep(day)
		equal(w, "after a day", exists("good"), false)
		equal(w, "what is left", strings.Join(r.keys(), " "), "")
	})
}

func TestDeletingASessionLeavesNothing(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{Files: []event.File{{Data: []byte("x")}}})
		turn.ask("q")
		synctest.Wait()
		_, err := a.Answer(w.Context(), alice, info.ID, "alias", core.Reply("yes"))
		w.must(err)
		a.start(core.Request{Queue: true})
		a.start(core.Request{Mode: core.ModeBackground})
		w.must(b.DeleteSession(w.Context(), alice, "s"))
		time.Sleep(time.Minute)
		equal(w, "what is left", strings.Join(a.keys(), " "), "")
		_, err = a.Run(w.Context(), alice, info.ID)
		w.refused(err, core.CodeNotFound)
		equal(w, "turns", len(w.agent.all()), 2)
		a.start(core.Request{Prompt: "anew"})
		w.agent.last().done()
		equal(w, "a new session of that id", a.conversation(), "user:anew")
	})
}

func TestAFollowerGetsDeltasBeforeTheyAreStored(t *testing.T) {
	for _, noReplay := range []bool{false, true} {
		inWorld(t, func(w *world) {
			w.agent.noReplay = noReplay
			a, b := w.replica(), w.replica()
			info, turn := a.start(core.Request{})
			far := b.watch(info.ID, core.View{})
			turn.say("stored ")
			time.Sleep(time.Second)
			turn.say("live ")
			turn.say("tail ")
			equal(w, "text, with no time passed", far.text(), "stored live tail ")
			if a.Stats().Unstored == 0 {
				w.Error("the follower made the owner store the deltas")
			}
			a.kill()
			if !noReplay {
				w.must(b.Steer(w.Context(), alice, info.ID, "left", ""))
			}
			turn.send(delta(event.Text, "end"), event.New(event.Done))
			time.Sleep(5 * time.Second)
			want := map[bool]string{false: "start text text text steer phase phase text done", true: "start text text text error"}
			equal(w, "frames", far.kinds(), want[noReplay])
			equal(w, "the last number", far.last().seq, int64(len(far.all())))
		})
	}
}
