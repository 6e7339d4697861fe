package core_test

import (
	"math"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
)

// faulty is an encoder and a client that panics at one place, once it has met text.
type faulty struct {
	client
	lines
	place string
	armed bool
}

func (f *faulty) reach(place string) {
	if f.place == place && (f.armed || place == "NewEncoder") {
		panic("a bug in " + place)
	}
}

func (f *faulty) Encode(e *event.Event, emit func(*event.Frame)) bool {
	f.mu.Lock()
	f.armed = f.armed || e.Kind == event.Text
	f.mu.Unlock()
	f.reach("Encode")
	return f.lines.Encode(e, emit)
}

func (f *faulty) Send(*event.Frame) { f.reach("Send") }
func (f *faulty) TryFlush() bool    { f.reach("flush"); return true }
func (f *faulty) Flush() error      { f.reach("flush"); return nil }
func (f *faulty) Close()            { f.reach("Close") }

func TestAPanicFailsOnlyItsOwnStream(t *testing.T) {
	for _, place := range []string{"NewEncoder", "Encode", "Send", "flush", "Close"} {
		for _, how := range []string{"live", "shaped", "followed", "replayed"} {
			t.Run(place+"/"+how, func(t *testing.T) {
				inWorld(t, func(w *world) {
					owner, bad := w.replica(), &faulty{place: place}
					at := owner
					if how == "followed" {
						at = w.replica()
					}
					info, turn := owner.start(core.Request{Prompt: "hi"})
					watch := func() {
						at.Watch(info, core.View{Shaped: how == "shaped", Encoder: func(run *event.Run) event.Encoder {
							bad.reach("NewEncoder")
							bad.lines.run = run
							return bad
						}}, bad)
					}
					good := at.watch(info.ID, core.View{})
					if how != "replayed" {
						watch()
					}
					long := strings.Repeat("x", 20<<10) // too long to stay in memory after the run
					turn.say(long)
					time.Sleep(2 * time.Second)
					turn.done()
					time.Sleep(2 * time.Second)
					if how == "replayed" {
						watch()
					}
					equal(t, "the other client's text", good.text(), long)
					equal(t, "its ending", good.last().kind, "done")
					equal(t, "aborted", bad.is(&bad.aborted), true)
					equal(t, "watchers", at.Stats().Watchers, 0)
				})
			})
		}
	}
}

func limitMemory(t testing.TB, limit int64) {
	budget.Process.SetLimit(limit)
	t.Cleanup(func() { budget.Process.SetLimit(math.MaxInt64) })
}

func usedMiB() int64 {
	synctest.Wait()
	return budget.Process.Stats().Used >> 20
}

func TestStalledReadersOfOneLargeEventCountOnce(t *testing.T) {
	inWorld(t, func(w *world) {
		r, large := w.replica(), strings.Repeat("x", 2<<20)
		info, turn := r.start(core.Request{Prompt: "hi"})
		var clients []*client
		var unblocks []func()
		for range 5 {
			c := r.watch(info.ID, core.View{})
			synctest.Wait()
			clients, unblocks = append(clients, c), append(unblocks, c.block())
		}
		turn.say(large)
		equal(t, "MiB held", usedMiB(), 2)
		turn.say("!")
		turn.done()
		equal(t, "a replay", r.watch(info.ID, core.View{}).text(), large+"!")
		for i, c := range clients {
			unblocks[i]()
			equal(t, "a reader that woke", c.text(), large+"!")
		}
		equal(t, "bytes held", budget.Process.Stats().Used, 0)
	})
}

func TestAReaderWaitsForMemoryAndTheRunDoesNot(t *testing.T) {
	limitMemory(t, 8<<20)
	inWorld(t, func(w *world) {
		r, large := w.replica(), strings.Repeat("x", 2<<20)
		info, turn := r.start(core.Request{Prompt: "hi"})
		others := budget.Process.Hold(budget.Responses, "bob")
		others.Force(8 << 20)
		patient, leaving := r.watch(info.ID, core.View{}), r.watch(info.ID, core.View{})
		turn.say("small")
		turn.say(large)
		turn.done()
		equal(t, "while it is full", patient.text(), "small")
		equal(t, "runs", r.Stats().Runs, 0)
		leaving.watcher.Stop()
		synctest.Wait()
		equal(t, "waiting", budget.Process.Stats().Waiting, 1)
		others.Close()
		equal(t, "afterwards", patient.text(), "small"+large)
		equal(t, "its ending", patient.last().kind, "done")
		equal(t, "bytes held", budget.Process.Stats().Used, 0)
	})
}

func TestALargeRequestCountsWhileItsRunLives(t *testing.T) {
	inWorld(t, func(w *world) {
		_, turn := w.replica().start(core.Request{Prompt: strings.Repeat("x", 2<<20)})
		equal(t, "MiB during the run", usedMiB(), 2)
		turn.done()
		equal(t, "MiB after it", usedMiB(), 0)
	})
}
