package core_test

import (
	"bytes"
	"runtime"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

// eachExit plays a test for each way in which a parked run's owner can stay or go.
// park returns a run that has said "a" and asked "q", and a replica that did not start it.
func eachExit(t *testing.T, test func(w *world, park func(core.Request) (*replica, string, *turn))) {
	for name, exit := range map[string]func(*replica){
		"stays": func(*replica) {}, "killed": (*replica).kill,
		"drained": func(r *replica) { r.Drain(r.w.Context()); r.shutDown() },
	} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, func(w *world) {
				w.settings.Routes[0].Upstream = parkingAgent{w.agent}
				test(w, func(request core.Request) (*replica, string, *turn) {
					owner := w.replica()
					info, turn := owner.start(request)
					if turn != nil {
						turn.say("a")
						turn.ask("q")
						time.Sleep(2 * closingTime)
					}
					exit(owner)
					other := w.replica()
					time.Sleep(10 * time.Second)
					return other, info.ID, turn
				})
			})
		})
	}
}

func TestAParkedRunIsAnsweredOnAnyReplica(t *testing.T) {
	eachExit(t, func(w *world, park func(core.Request) (*replica, string, *turn)) {
		r, id, turn := park(core.Request{Prompt: "hi", Attached: true, Caller: core.Caller{Token: "old-token"}})
		w.must(r.Steer(w.Context(), alice, id, "later", ""))
		_, err := r.Answer(w.Context(), alice, id, "", core.Answer{Approved: true, Caller: core.Caller{Token: "new-token"}})
		w.must(err)
		turn.say("b")
		turn.done()
		synctest.Wait()
		equal(w, "frames", r.watch(id, core.View{}).kinds(), "start text prompt steer answer text leftover done")
		_, _, answers := turn.got()
		equal(w, "answers", len(answers), 1)
		equal(w, "the answer", answers[0].Approved && answers[0].Question.Is(event.FieldID, "q"), true)
		equal(w, "whose cookies go with it", turn.Caller.Principal, alice)
		equal(w, "the token", turn.Caller.Token, "new-token")
		equal(w, "turns", len(w.agent.all()), 1)
		equal(w, "the conversation", r.conversation(), "user:hi | assistant:ab")
	})
}

func TestAParkedRunIsCancelledAtItsAgent(t *testing.T) {
	eachExit(t, func(w *world, park func(core.Request) (*replica, string, *turn)) {
		r, id, turn := park(core.Request{})
		w.must(r.Cancel(w.Context(), alice, id))
		equal(w, "frames", r.watch(id, core.View{}).kinds(), "start text prompt cancelled")
		cancels, _, _ := turn.got()
		equal(w, "cancels", cancels, 1)
	})
}

func TestAParkedQuestionTimesOutWhenItWouldHave(t *testing.T) {
	eachExit(t, func(w *world, park func(core.Request) (*replica, string, *turn)) {
		asked := time.Now()
		_, _, turn := park(core.Request{})
		time.Sleep(time.Until(asked.Add(time.Hour - time.Second)))
		_, _, answers := turn.got()
		equal(w, "answers before the deadline", len(answers), 0)
		time.Sleep(2 * time.Second)
		_, _, answers = turn.got()
		equal(w, "the answer", answers[0].Status, "timeout")
	})
}

func TestTheCoresOwnPlanGateIsParked(t *testing.T) {
	eachExit(t, func(w *world, park func(core.Request) (*replica, string, *turn)) {
		r, id, _ := park(core.Request{Gate: "required"})
		equal(w, "turns before the approval", len(w.agent.all()), 0)
		_, err := r.Answer(w.Context(), alice, id, "", core.Reply("yes"))
		w.must(err)
		synctest.Wait()
		w.agent.last().done()
		synctest.Wait()
		equal(w, "frames", r.watch(id, core.View{}).kinds(), "start phase prompt answer phase done")
	})
}

func TestAnswersThatMayHaveBeenDeliveredAreNotSentAgain(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.Routes[0].Upstream = parkingAgent{w.agent}
		r := w.replica()
		info, turn := r.start(core.Request{})
		turn.send(event.New(event.Prompt).SetString(event.FieldID, "q1").SetBool(event.FieldMore, true))
		turn.ask("q2")
		for range 2 { // half of a group is still parked
			time.Sleep(2 * closingTime)
			_, err := r.Answer(w.Context(), alice, info.ID, "", core.Reply("yes"))
			w.must(err)
			synctest.Wait()
			r.kill()
			r = w.replica()
			time.Sleep(10 * time.Second)
		}
		_, _, answers := turn.got()
		equal(w, "answers", len(answers), 2)
		equal(w, "the ending", r.watch(info.ID, core.View{}).last().field("code"), event.CodeInterrupted)
	})
}

func TestAQuestionThatIsShownOutlivesACrashOnlyIfItsLinkClosed(t *testing.T) {
	for open, want := range map[bool]core.State{false: core.StateAsking, true: core.StateError} {
		inWorld(t, func(w *world) {
			w.settings.Routes[0].Upstream = parkingAgent{w.agent}
			r := w.replica()
			info, turn := r.start(core.Request{})
			c := r.watch(info.ID, core.View{Shaped: true})
			turn.change(func() { turn.keepsOpen = open })
			turn.ask("q")
			for c.last().kind != "prompt" {
				time.Sleep(time.Millisecond)
			}
			r.kill()
			r = w.replica()
			time.Sleep(10 * time.Second)
			status, err := r.Status(w.Context(), alice, info.ID)
			w.must(err)
			equal(w, "the state", status.State, want)
		})
	}
}

func TestParkedRunsTakeNoGoroutineAndNoPlaceUnderTheReplicasLimit(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.Routes[0].Upstream, w.settings.Runs, w.settings.RunsPerUser = parkingAgent{w.agent}, 1, 50
		r := w.replica()
		for i := range 50 {
			_, turn := r.start(core.Request{Session: itoa(i)})
			turn.ask("q")
			time.Sleep(2 * closingTime)
		}
		stacks := make([]byte, 1<<20)
		stacks = stacks[:runtime.Stack(stacks, true)]
		equal(w, "the engine's goroutines, which reap and sweep", bytes.Count(stacks, []byte("created by sync.(*WaitGroup).Go")), 2)
		_, err := r.Start(w.Context(), core.Request{Principal: alice})
		w.refused(err, core.CodeRateLimit)
	})
}
