package core_test

import (
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
)

// An election that outlasted one attempt at storing the handle left a run that nobody could take over.
func TestARunThatTheAgentAcceptsDuringAnOutageCanBeTakenOver(t *testing.T) {
	inWorld(t, func(w *world) {
		w.agent.refusals = []error{&core.NotNow{Cause: errors.New("busy"), After: time.Second}}
		a, b := w.replica(), w.replica()
		info, _ := a.start(core.Request{})
		w.store.Fail(errors.New("no leader"))
		time.Sleep(9 * time.Second)
		w.store.Fail(nil)
		turn := w.agent.last()
		turn.say("a")
		time.Sleep(3 * time.Second)
		a.kill()
		turn.say("b")
		turn.done()
		time.Sleep(10 * time.Second)
		equal(w, "frames", b.watch(info.ID, core.View{}).kinds(), "start text text done")
	})
}

// An owner that froze before it stored the handle went on to show text that the run's log never had.
func TestAnOwnerThatLostARunAtItsStartShowsNoText(t *testing.T) {
	for frozen := 5 * time.Second; frozen < 25*time.Second; frozen += time.Second { // who wakes first varies
		inWorld(t, func(w *world) {
			w.agent.refusals = []error{&core.NotNow{Cause: errors.New("busy"), After: time.Second}}
			a, b := w.replica(), w.replica()
			info, _ := a.start(core.Request{})
			stale := a.watch(info.ID, core.View{})
			a.link.Freeze()
			time.Sleep(2 * time.Second)
			w.agent.last().say("a")
			time.Sleep(frozen)
			a.link.Thaw()
			time.Sleep(5 * time.Second)
			equal(w, "the log", b.watch(info.ID, core.View{}).kinds(), "start error")
			equal(w, "the old owner's client", stale.kinds(), "start")
			equal(w, "cut off", stale.is(&stale.aborted), true)
		})
	}
}

// Between two calls of its follower, an attached run passed for abandoned, and a second start cancelled it.
func TestAStartDoesNotReplaceARunThatAnotherReplicaWatches(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		info, turn := a.start(core.Request{Attached: true})
		a.watch(info.ID, core.View{}).watcher.Stop()
		b.watch(info.ID, core.View{})
		synctest.Wait()
		for range 50 {
			time.AfterFunc(50*time.Millisecond, func() { turn.say("a") })
			_, err := a.Start(w.Context(), core.Request{Principal: alice, Session: "s"})
			w.refused(err, core.CodeBusy)
		}
	})
}
