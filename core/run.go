package core

import (
	"cmp"
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// run is a live run on the replica that owns it: a stage, and the parts that do the work.
//
// One lock, log.mu, guards every field that changes, in the run and in its
// parts. Their methods are called with it held, unless they say otherwise.
// The engine's locks are taken after it.
type run struct {
	// What every delta needs comes first, so that it shares a few cache lines.
	log      runLog
	stage    stage
	engine   *Engine
	settings *Settings
	intake   intake
	link     agentLink
	pause    pause
	prompts  prompts
	steers   steers

	doc   *runDoc
	route Route
	// rerouted takes the place of doc's RunInfo, which is read without the lock, once a fallback has the run.
	rerouted atomic.Pointer[RunInfo]
	// session is the session as the run last read or wrote it. It is replaced, not changed.
	session atomic.Pointer[sessionDoc]
	// ctx ends when the run is lost to another replica or the engine closes,
	// and otherwise once the run has ended and its link has closed.
	ctx    context.Context
	cancel context.CancelFunc
	// caller has the latest credentials, which are never stored. nextCaller is the latest who asked for a turn behind this one.
	caller     Caller
	nextCaller *Caller
	// ending is set from stageClosing on.
	ending       *event.Event
	abandonTimer timer
	report       reporter
}

// reporter gathers the [Report] of a run.
type reporter struct {
	Report
	began   time.Time
	deliver func(Report)
	skipped *SkippedFrames
}

func newRun(e *Engine, doc *runDoc, settings *Settings, caller Caller) *run {
	caller.Principal, caller.Roles = doc.Principal, doc.Roles
	r := &run{engine: e, doc: doc, settings: settings, caller: caller, report: reporter{began: time.Now()}}
	r.log.feed, r.log.source, r.pause.phase = newFeed(), &r.log, StateRunning
	r.log.run, r.intake.run, r.link.run, r.pause.run, r.prompts.run, r.steers.run = r, r, r, r, r, r
	r.intake.reset(normalize.Earlier{})
	doc.Pin = settings.Pin
	r.route, _ = findRoute(settings.RoutesFor(doc.Principal, doc.Roles), doc.Upstream)
	r.ctx, r.cancel = context.WithCancel(e.ctx)
	if e.observe != nil {
		r.report.deliver = e.observe(doc.RunInfo, &r.caller)
	}
	return r
}

// locked takes the lock for the length of a step.
func (r *run) locked(step func()) {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	step()
}

// unlocked gives the lock up for the length of a step that may wait.
func (r *run) unlocked(step func()) {
	r.log.mu.Unlock()
	defer r.log.mu.Lock()
	step()
}

// spawn runs a task on a goroutine of its own, with the lock held.
func (r *run) spawn(task func()) { r.engine.spawn(func() { r.locked(task) }) }

// begin logs the start of a new run if it must, and calls the agent once that is stored.
func (r *run) begin(session *sessionDoc) {
	if r.log.end() == 0 {
		r.log.addOwn(r.doc.liveStartEvent(r.settings))
	}
	r.goLive()
	r.unlocked(func() { r.engine.announce(Activity{Change: ChangeStarted, Run: r.doc.RunInfo}) })
	if r.stage == stageNew && !r.prompts.askPlanGate() {
		r.link.open(startTurn, session)
	}
}

func (d *runDoc) liveStartEvent(settings *Settings) *event.Event {
	start := d.startEvent()
	if d.mayChangeDialect(settings) {
		start.Set(event.FieldDialect, nil) // or clients would pass on as their own what another dialect sent
	}
	return start
}

func (d *runDoc) startEvent() *event.Event {
	start := event.New(event.Start).SetString(event.FieldText, d.Request.Prompt).SetString(event.FieldDialect, d.UpstreamDialect)
	if d.Request.Gate != "" {
		start.SetString(event.FieldStatus, string(StatePlanning))
	}
	return start
}

// goLive makes the run the one that this replica serves under its id.
func (r *run) goLive() {
	if !r.engine.runs.add(r) {
		r.giveUp()
	}
	r.unwatched()
}

// track keeps the state that follows from the log, so that a new owner has it too.
func (r *run) track(e *event.Event) {
	switch e.Kind {
	case event.Prompt:
		r.prompts.trackPrompt(e)
	case event.Answer:
		r.prompts.trackAnswer(e)
	case event.Steer:
		r.steers.track(e)
	case event.Phase:
		r.pause.track(e)
	}
}

func (r *run) isAbandoned() bool {
	return r.doc.Request.Attached && !r.log.isWatched() && len(r.prompts.open) == 0
}

// unwatched starts the time after which an attached run is cancelled.
func (r *run) unwatched() {
	r.log.broadcast()
	if r.isAbandoned() {
		r.abandonTimer.set(r, r.settings.Abandon, func() {
			if r.isAbandoned() {
				r.cancelFor("the client went away")
			}
		})
	}
}

// close decides the run's ending. The first one counts.
func (r *run) close(ending *event.Event) {
	if r.stage.isLive() {
		r.pause.release(false) // which may pass the size limit, and so end the run first
	}
	early := r.stage == stageReplaying && (r.intake.skip > 0 || !r.link.hasEnded())
	parked := r.stage == stageParked
	if !r.moveTo(stageClosing) {
		return
	}
	if r.ending = ending; early {
		ending.SetString(event.FieldOrigin, originTakeover)
	}
	if r.link.release(r.link.current); parked && !r.prompts.atPlanGate {
		r.link.open(cancelParked, nil)
	}
	r.spawn((&settlement{run: r}).finish)
}

func (r *run) cancelFor(reason string) {
	r.close(event.New(event.Cancelled).SetString(event.FieldMessage, reason))
}

// checkSize ends a run whose log, with some more bytes, is past the limit.
func (r *run) checkSize(more int) {
	if r.log.end()+int64(more) > r.settings.RunSize {
		r.close(failure("run_too_large", fmt.Sprintf("the run is larger than the limit run_size of %d bytes", r.settings.RunSize)))
	}
}

func (r *run) mask() mask { return r.settings.mask(r.route, &r.caller) }

// fail ends the run with an error whose cause is for the log alone.
func (r *run) fail(cause string, ending *event.Event) {
	if r.stage.isLive() && r.ctx.Err() == nil {
		r.report.Reason = shortened(r.mask().forLog(cause), maxReason)
		rewriteStrings(ending, r.mask().forUser)
		r.close(ending)
	}
}

// giveUp leaves the run to another owner, without a word to the agent.
func (r *run) giveUp() {
	if !r.moveTo(stageLost) {
		return
	}
	r.log.abandon()
	r.cancel()
	r.retire()
	r.engine.reaper.doubt(r.doc.key())
	r.unlocked(r.log.fail)
}

// retire takes the run off this replica's books, once.
func (r *run) retire() {
	if report := r.report; r.engine.runs.remove(r) && report.deliver != nil {
		report.State, report.Duration = cmp.Or(report.State, StateRunning), time.Since(report.began)
		report.Upstream, report.UpstreamDialect = r.info().Upstream, r.info().UpstreamDialect
		r.unlocked(func() { report.deliver(report.Report) })
	}
}

// timer runs an action under its run's lock, unless the run is over by then.
type timer struct{ pending *time.Timer }

// set replaces whatever was pending.
func (t *timer) set(r *run, wait time.Duration, action func()) {
	if t.stop(); !r.stage.isLive() {
		return
	}
	var mine *time.Timer
	mine = time.AfterFunc(max(wait, time.Millisecond), func() {
		r.locked(func() {
			if t.pending == mine {
				action()
			}
		})
	})
	t.pending = mine
}

func (t *timer) stop() {
	if t.pending != nil {
		t.pending.Stop()
		t.pending = nil
	}
}
