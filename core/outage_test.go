package core_test

import (
	"errors"
	"testing"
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
