package core

import (
	"context"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// pause is a run's phase, and the pause that the core supplies for an agent that
// has none. That agent goes on, and is still read, since some drop a reader
// that falls behind. Its run's lock guards it.
type pause struct {
	run                *run
	holding, releasing bool
	held               []byte // records, as the agent sent them
	timer              timer
	// phase is planning, running or paused.
	phase State
}

// pauseWait is how long an agent may take to report a pause.
const pauseWait = time.Second

func phase(status State, reason string) *event.Event {
	return event.New(event.Phase).SetString(event.FieldStatus, string(status)).SetString(event.FieldMessage, reason).SetBool(event.FieldImplied, true)
}

func (p *pause) track(e *event.Event) {
	status := State(e.Text(event.FieldStatus))
	if r := p.run; !e.Has(event.FieldChild) && (status == StatePlanning || status == StateRunning || status == StatePaused) {
		p.phase, r.link.lastHeard = status, r.log.clock
		r.log.broadcast()
	}
}

func (p *pause) set(ctx context.Context, paused bool) error {
	r := p.run
	pauser, canPause := r.link.await(ctx, linkWait).(Pauser)
	if canPause && r.stage.isLive() && (!paused || !p.holding) {
		err := r.link.call(ctx, steerTimeout, func(ctx context.Context) error { return pauser.Pause(ctx, paused) })
		if !paused && err != nil && !p.holding && r.stage.isLive() {
			return refuse(CodeUnavailable, "upstream %s did not resume: %s", r.route.Name, r.mask().explain(err))
		}
		// An agent that accepts a pause and does not report it is taken for one that cannot.
		reported := func() bool { return p.phase == StatePaused || len(r.prompts.open) > 0 }
		if paused && err == nil && r.log.awaitFor(ctx, pauseWait, reported) {
			return nil
		}
	}
	switch {
	case !r.stage.isLive():
		return r.overError(ctx)
	case paused && !p.holding:
		r.log.addOwn(phase(StatePaused, "the agent cannot pause; it may go on working, and the proxy holds its output"))
		p.startHolding()
	case !paused && p.holding:
		p.resume("")
	}
	return r.log.awaitStored(ctx)
}

func (p *pause) startHolding() {
	p.holding = true
	p.timer.set(p.run, p.run.settings.Question, func() { p.resume("the pause timed out") })
}

func (p *pause) resume(reason string) {
	p.run.log.addOwn(phase(StateRunning, reason))
	p.release(true)
	p.run.prompts.deliver()
}

func (p *pause) hold(e *event.Event) {
	p.held = appendRecord(p.held, e)
	p.run.checkSize(len(p.held))
}

// release logs what was held. The agent's ending is among it unless another has been decided.
func (p *pause) release(withEnding bool) {
	r, held := p.run, p.held
	p.holding, p.held, p.releasing = false, nil, true
	p.timer.stop()
	r.log.tick()
	// The records were written a moment ago and cannot be damaged.
	_ = eachRecord(held, func(e *event.Event) {
		if r.stage.isLive() && (withEnding || !endsRun(e)) {
			r.intake.take(e)
		}
	})
	p.releasing = false
}
