package core

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// run is a live run on the replica that owns it. The feed's lock guards every
// field that changes.
type run struct {
	feed
	// What every delta needs comes first, so that it shares a few cache lines.
	engine     *Engine
	settings   *Settings
	normalizer *normalize.Normalizer
	// closing is the ending that has been decided. Nothing from the agent counts after it.
	closing *event.Event
	// clock is the time given to events. It is read anew for each burst, and never falls.
	clock     int64
	lastEvent int64
	consumed  int64
	// remote counts the followers that are waiting here.
	remote int
	spoken bool
	committer
	linkage
	replay replayState
	pausing

	doc   *runDoc
	route Route
	// ctx ends when the run is lost to another replica or the engine closes,
	// and otherwise once the run has ended and its link has closed.
	ctx    context.Context
	cancel context.CancelFunc
	// changed is closed, if anyone waits, whenever something of the run has changed.
	changed chan struct{}

	caller Caller
	// nextCaller is the latest who asked for a turn behind this one. Credentials are never stored.
	nextCaller *Caller
	// folded is the outcome of the log before the window, while that is small.
	folded *outcome

	questions
	steering
	phase State
	// fence is the position at which this owner took the log over.
	fence uint64
	// followedAt is when the last follower left.
	followedAt   int64
	abandonTimer *time.Timer

	began    time.Time
	report   Report
	reported func(Report)
}

func (e *Engine) newRun(doc *runDoc, settings *Settings, caller Caller) *run {
	caller.Principal = doc.Principal
	r := &run{feed: newFeed(), engine: e, doc: doc, settings: settings, caller: caller, phase: StateRunning, began: time.Now()}
	doc.Pin, r.source, r.linkClosed = settings.Pin, r, make(chan struct{})
	r.route, _ = settings.route(doc.Upstream)
	r.ctx, r.cancel = context.WithCancel(e.ctx)
	r.normalizer = normalize.New(nil, r.record)
	if e.observe != nil {
		r.reported = e.observe(doc.RunInfo, &r.caller)
	}
	return r
}

// goLive makes the run the one that this replica serves under its id.
func (r *run) goLive() {
	e := r.engine
	e.mu.Lock()
	e.live[r.doc.key()] = r
	e.countLocked(r.doc.Principal, 1)
	closed := e.closed
	e.mu.Unlock()
	if closed {
		r.giveUp()
	}
	r.mu.Lock()
	r.unwatched()
	r.mu.Unlock()
}

// begin logs the start of a new run, and calls the agent once that is stored.
func (r *run) begin(session *sessionDoc) {
	r.mu.Lock()
	r.logStart()
	r.mu.Unlock()
	r.goLive()
	r.engine.announce(Activity{Change: ChangeStarted, Run: r.doc.RunInfo})
	r.engine.spawn(func() { r.drive(session, false) })
}

func (r *run) logStart() {
	start := event.New(event.Start).SetString(event.FieldText, r.doc.Request.Prompt).SetString(event.FieldDialect, r.doc.UpstreamDialect)
	if r.doc.Request.Gate != "" {
		start.SetString(event.FieldStatus, string(StatePlanning))
	}
	r.logOwn(start)
}

func (r *run) tick() int64 {
	r.clock = max(r.clock, nowMillis())
	return r.clock
}

// logOwn adds an event of the core's. No agent could replay it, so nobody sees it before it is stored.
func (r *run) logOwn(e *event.Event) {
	e.Time = r.tick()
	r.gate()
	r.append(e)
}

func (r *run) gate() {
	r.gates = append(r.gates, r.end())
	r.commitBy(0)
}

// take passes one of the agent's events toward the log.
func (r *run) take(e *event.Event) {
	if e.Kind > event.ToolStart && reportsFailure(e) {
		rewriteStrings(e, r.mask().forLog)
	}
	switch ends := e.Kind.Ends() && !e.Has(event.FieldChild); {
	case ends && e.Kind == event.Error:
		r.failFor(cmp.Or(e.Text(event.FieldMessage), e.Text(event.FieldCode)), e.Clone())
		return
	case ends:
		r.close(e.Clone())
		return
	}
	r.consumed++
	if e.Time = r.clock; e.Kind == event.Start || e.Kind == event.Steer {
		return // the core's own words, from another proxy in front of the agent
	}
	r.normalizer.Event(e)
	if r.end() > r.settings.RunSize {
		r.tooLarge()
	}
}

func (r *run) tooLarge() {
	r.failWith("run_too_large", fmt.Sprintf("the run is larger than the limit run_size of %d bytes", r.settings.RunSize))
}

// record takes normalizer's output.
func (r *run) record(e *event.Event) {
	if r.replay.muted {
		return
	}
	switch e.Kind {
	case event.Text, event.Reasoning:
		if !r.spoken {
			r.spoken, r.report.FirstToken = true, max(time.Since(r.began), 1)
		}
	case event.Prompt, event.Answer:
		// A repeated prompt is nothing new, and neither is the agent's echo of an answer.
		if open := r.openPrompt(e.Text(event.FieldID)) != nil; open == (e.Kind == event.Prompt) || r.closing != nil {
			return
		}
		r.gate()
	case event.Done, event.Cancelled, event.Error:
		r.endingAt = r.end()
		r.commitBy(0)
	case event.Leftover:
		r.claimLeftover(e)
	default:
		r.urgent = r.urgent || !runsAlongside(e.Kind)
	}
	r.append(e)
	if e.Kind == event.ToolEnd {
		r.repromptIfDue()
	}
}

func (r *run) append(e *event.Event) {
	if r.stored == r.end() {
		r.unstoredSince = e.Time
	}
	if spare := cap(r.window) - len(r.window); spare < 256 && len(r.window) > 2*trimAt {
		r.window = slices.Grow(r.window, min(3*len(r.window), unstoredLimit)) // a flood: append's own steps would copy it many times
	}
	r.window = appendRecord(r.window, e)
	r.lastEvent = e.Time
	r.uncounted++
	if e.Kind > event.ToolEnd {
		r.track(e)
	}
}

// track keeps the state that follows from the log, so that a new owner has it too.
func (r *run) track(e *event.Event) {
	switch e.Kind {
	case event.Prompt:
		r.trackPrompt(e)
	case event.Answer:
		r.trackAnswer(e)
	case event.Steer:
		r.trackSteer(e)
	case event.Phase:
		if !e.Has(event.FieldChild) {
			r.trackPhase(e)
		}
	}
}

func (r *run) broadcast() {
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

// await gives up the lock until a condition holds, and reports whether it does.
func (r *run) await(ctx context.Context, holds func() bool) bool {
	for !holds() {
		if r.broken || ctx.Err() != nil {
			return false
		}
		if r.changed == nil {
			r.changed = make(chan struct{})
		}
		changed := r.changed
		r.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		r.mu.Lock()
	}
	return true
}

func (r *run) awaitFor(ctx context.Context, limit time.Duration, holds func() bool) bool {
	if holds() {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return r.await(ctx, holds)
}

// awaitStored waits for what has been logged so far.
func (r *run) awaitStored(ctx context.Context) bool {
	end := r.end()
	return r.await(ctx, func() bool { return r.stored >= end })
}

func (r *run) state() State {
	switch {
	case r.ended:
		return stateOf(r.closing.Kind)
	case len(r.open) > 0:
		return StateAsking
	}
	return r.phase
}

func (r *run) isAbandoned() bool {
	return r.doc.Request.Attached && len(r.watchers) == 0 && r.remote == 0 && len(r.open) == 0
}

// unwatched starts the time after which an attached run is cancelled.
func (r *run) unwatched() {
	r.broadcast()
	if !r.isAbandoned() || r.closing != nil || r.broken {
		return
	}
	r.setTimer(&r.abandonTimer, r.settings.Abandon, func() {
		if r.isAbandoned() {
			r.cancelFor("the client went away")
		}
	})
}

// setTimer replaces a timer with one whose action runs under the lock while the run is live.
func (r *run) setTimer(slot **time.Timer, wait time.Duration, action func()) {
	stopTimer(*slot)
	var timer *time.Timer
	timer = time.AfterFunc(max(wait, time.Millisecond), func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		if *slot == timer && r.closing == nil && !r.broken {
			action()
		}
	})
	*slot = timer
}

func stopTimer(timers ...*time.Timer) {
	for _, timer := range timers {
		if timer != nil {
			timer.Stop()
		}
	}
}
