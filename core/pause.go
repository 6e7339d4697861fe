package core

import (
	"context"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// pausing is the state of a pause that the core supplies. The agent goes on,
// and is still read, since some drop a reader that falls behind.
type pausing struct {
	holding, releasing bool
	held               []byte // records, as the agent sent them
	pauseTimer         *time.Timer
}

// pauseWait is how long an agent may take to report a pause.
const pauseWait = time.Second

func phase(status State, reason string) *event.Event {
	return event.New(event.Phase).SetString(event.FieldStatus, string(status)).SetString(event.FieldMessage, reason).SetBool(event.FieldImplied, true)
}

func (r *run) trackPhase(e *event.Event) {
	switch status := State(e.Text(event.FieldStatus)); status {
	case StatePlanning, StateRunning, StatePaused:
		r.phase, r.lastHeard = status, r.clock
		r.broadcast()
	}
}

func (r *run) pause(ctx context.Context, paused bool) error {
	pauser, canPause := r.awaitLink(ctx, 2*time.Second).(Pauser)
	if canPause && r.closing == nil && (!paused || !r.holding) {
		r.mu.Unlock()
		asking, cancel := context.WithTimeout(ctx, steerTimeout)
		err := guard(func() error { return pauser.Pause(asking, paused) })
		cancel()
		r.mu.Lock()
		if !paused && err != nil && !r.holding && r.closing == nil {
			return refuse(CodeUnavailable, "upstream %s did not resume: %s", r.route.Name, r.mask().explain(err))
		}
		// An agent that accepts a pause and does not report it is taken for one that cannot.
		reported := func() bool { return r.phase == StatePaused || len(r.open) > 0 }
		if paused && err == nil && r.awaitFor(ctx, pauseWait, reported) {
			return nil
		}
	}
	switch {
	case r.closing != nil:
		return r.overError(ctx)
	case paused && !r.holding:
		r.logOwn(phase(StatePaused, "the agent cannot pause; it may go on working, and the proxy holds its output"))
		r.startHolding()
	case !paused && r.holding:
		r.resume("")
	}
	if !r.awaitStored(ctx) {
		return unstored()
	}
	return nil
}

func (r *run) startHolding() {
	r.holding = true
	r.setTimer(&r.pauseTimer, r.settings.Question, func() {
		if r.holding {
			r.resume("the pause timed out")
		}
	})
}

func (r *run) resume(reason string) {
	r.logOwn(phase(StateRunning, reason))
	r.releaseHeld(true)
}

func (r *run) hold(e *event.Event) {
	if r.held = appendRecord(r.held, e); r.end()+int64(len(r.held)) > r.settings.RunSize {
		r.tooLarge()
	}
}

// releaseHeld logs what a pause held. The agent's ending is among it unless another has been decided.
func (r *run) releaseHeld(withEnding bool) {
	held := r.held
	r.holding, r.held, r.releasing = false, nil, true
	r.tick()
	// The records were written a moment ago and cannot be damaged.
	_ = eachRecord(held, func(e *event.Event) {
		if r.closing == nil && (withEnding || !e.Kind.Ends() || e.Has(event.FieldChild)) {
			r.take(e)
		}
	})
	r.releasing = false
}
