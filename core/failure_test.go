package core_test

import (
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

func (r *replica) reason(id string) string {
	info, err := r.Run(r.w.Context(), alice, id)
	r.w.must(err)
	return info.Reason
}

func TestAFailureTellsTheUserItsKindAndTheOperatorItsCause(t *testing.T) {
	busy := &core.NotNow{Retries: 2, Cause: &core.Failure{Status: 429, Code: "quota", Message: "Used up."}}
	for _, c := range []struct {
		refusals       []error
		ending, reason string
	}{
		{
			[]error{fmt.Errorf("GET /run?key=s3cret/key: %w", &net.DNSError{Name: "agent", Err: "no such host"})},
			`{"code":"upstream_error","message":"upstream main: the connection to it failed","type":"outage"}`,
			"GET /run?key=[hidden]: lookup agent: no such host",
		},
		{
			[]error{&core.Failure{Kind: core.FailureRefused, Status: 400, Message: "Too long.", Cause: errors.New("raw")}},
			`{"code":"upstream_error","message":"upstream main: Too long.","status":"400","type":"refused"}`, "Too long.: raw",
		},
		{
			[]error{errors.New("at 12:30 agent.corp, db:5432, [::1]:80 and 10.0.0.7 gave code:500")},
			`{"code":"upstream_error","message":"upstream main: at 12:30 [hidden], [hidden], [hidden] and [hidden] gave code:500"}`,
			"at 12:30 agent.corp, db:5432, [::1]:80 and 10.0.0.7 gave code:500",
		},
		{[]error{busy, busy, busy}, `{"code":"quota","message":"upstream main: Used up.","status":"429"}`, "Used up."},
	} {
		inWorld(t, func(w *world) {
			w.settings.Secrets, w.settings.Routes[0].Host, w.agent.refusals = []string{"s3cret/key"}, "agent.corp", c.refusals
			r := w.replica()
			info, _ := r.start(core.Request{})
			time.Sleep(time.Second)
			equal(w, "the ending", r.watch(info.ID, core.View{}).last().data, c.ending)
			equal(w, "the reason", w.replica().reason(info.ID), c.reason)
			equal(w, "starts that were not tried", len(w.agent.refusals), 0)
		})
	}
}

func TestSecretsThatAnAgentsEventsQuoteAreMasked(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.Secrets = []string{"s3cret/key"}
		r := w.replica()
		info, turn := r.start(core.Request{Caller: core.Caller{Token: "alices-token"}})
		turn.send(event.New(event.Notice).SetString(event.FieldMessage, "retrying with alices-token"),
			event.New(event.Error).SetString(event.FieldMessage, "db:5432 revoked s3cret/key").SetJSON(event.FieldData, []byte(`{"sent":["\"\u00733cret\/key"],"n":1}`)))
		frames := r.watch(info.ID, core.View{}).all()
		equal(w, "the notice", frames[1].field("message"), "retrying with [hidden]")
		equal(w, "the ending", frames[2].data, `{"message":"[hidden] revoked [hidden]","data":{"sent":["\"[hidden]"],"n":1}}`)
		equal(w, "the reason", r.reason(info.ID), "db:5432 revoked [hidden]")
	})
}

func TestAPanicInALinkStaysInItsRun(t *testing.T) {
	inWorld(t, func(w *world) {
		a, b := w.replica(), w.replica()
		other, otherTurn := a.start(core.Request{Session: "other"})
		info, turn := a.start(core.Request{})
		w.must(b.Steer(w.Context(), alice, info.ID, "panic", ""))
		turn.change(func() { turn.inRead = func(core.Sink) { panic("in a decoder") } })
		c := a.watch(info.ID, core.View{})
		equal(w, "the ending", c.last().field("message"), "upstream main: internal error in the proxy")
		equal(w, "the steer", joined(c.all(), "leftover"), "panic")
		equal(w, "the reason names it", strings.Contains(a.reason(info.ID), "panic: in a decoder"), true)
		otherTurn.done()
		equal(w, "the other run", a.watch(other.ID, core.View{}).kinds(), "start done")
	})
}

func TestOnlyFlushWaitsForTheStore(t *testing.T) {
	inWorld(t, func(w *world) {
		r := w.replica()
		_, turn := r.start(core.Request{})
		w.store.Fail(errors.New("away"))
		room := make(chan bool, 1)
		turn.change(func() {
			turn.inRead = func(sink core.Sink) {
				sink.Session("renamed")
				sink.Event(delta(event.Text, strings.Repeat("x", 2<<20)))
				room <- sink.(interface{ TryFlush() bool }).TryFlush()
			}
		})
		synctest.Wait()
		equal(w, "calls that returned", len(room), 1)
		equal(w, "room", <-room, false)
		w.store.Fail(nil)
		turn.done()
		time.Sleep(3 * time.Second)
		_, turn = r.start(core.Request{})
		equal(w, "the next turn's session", turn.Session, "renamed")
	})
}

func TestTokensCrossReplicasOnlyForAQueuedTurnThatNeedsThem(t *testing.T) {
	for _, c := range []struct{ noTokens, queue, want bool }{{true, true, false}, {false, false, false}, {false, true, true}} {
		inWorld(t, func(w *world) {
			crossed := false
			w.settings.Routes[0].NoTokens = c.noTokens
			w.onCall = func(request []byte) { crossed = crossed || strings.Contains(string(request), "second-token") }
			a, b := w.replica(), w.replica()
			_, turn := a.start(core.Request{})
			_, _ = b.Start(w.Context(), core.Request{Principal: alice, Session: "s", Queue: c.queue, Caller: core.Caller{Token: "second-token"}})
			turn.done()
			synctest.Wait()
			equal(w, "it crossed", crossed, c.want)
			equal(w, "the next turn has it", w.agent.last().Caller.Token == "second-token", c.want)
		})
	}
}

func TestASessionKeepsTheUpstreamThatItLastUsed(t *testing.T) {
	inWorld(t, func(w *world) {
		w.settings.Routes = append(w.settings.Routes, core.Route{Name: "second", Upstream: w.agent})
		r := w.replica()
		for _, c := range []struct{ upstream, agent, want string }{
			{"", "small", "main small"}, {"", "", "main small"}, {"second", "", "second "}, {"", "", "second "}, {"", "big", "second big"},
			{"", "main", "main "}, {"second", "main", "second "}, {"", "", "second "},
		} {
			info, turn := r.start(core.Request{Upstream: c.upstream, Agent: c.agent})
			equal(w, fmt.Sprint(c), info.Upstream+" "+turn.Agent, c.want)
			turn.done()
			synctest.Wait()
		}
	})
}

func TestATurnWhoseSessionIsDeletedAsItStartsIsRefusedOrEnds(t *testing.T) {
	inWorld(t, func(w *world) {
		replicas := []*replica{w.replica(), w.replica()}
		for range 100 {
			var calls sync.WaitGroup
			started := make(chan core.RunInfo, 6)
			for i := range 6 {
				r := replicas[i%2]
				calls.Go(func() { _ = r.DeleteSession(w.Context(), alice, "s") })
				calls.Go(func() {
					if info, err := r.Start(w.Context(), core.Request{Principal: alice, Session: "s", Queue: i == 0}); err == nil {
						started <- info
					}
				})
			}
			calls.Wait()
			close(started)
			if err := replicas[0].DeleteSession(w.Context(), alice, "s"); core.CodeOf(err) != core.CodeNotFound {
				w.must(err)
			}
			for info := range started {
				c := &client{}
				replicas[0].Watch(info, core.View{Shaped: true, Summary: true, Encoder: func(run *event.Run) event.Encoder { return &lines{run: run} }}, c)
				equal(w, "frames", c.kinds(), "start cancelled")
			}
			equal(w, "runs that outlived their session", replicas[0].Stats().Runs+replicas[1].Stats().Runs, 0)
		}
	})
}
