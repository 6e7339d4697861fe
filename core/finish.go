package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// close decides the run's ending. The first one counts.
func (r *run) close(ending *event.Event) {
	if r.closing != nil || r.broken {
		return
	}
	if r.releaseHeld(false); r.closing != nil {
		return // what was held passed the size limit
	}
	r.closing = ending
	stopTimer(r.abandonTimer, r.questionTimer, r.pauseTimer, r.silenceTimer)
	r.release(r.current)
	r.broadcast()
	r.engine.spawn(r.finish)
}

func (r *run) cancelFor(reason string) {
	r.close(event.New(event.Cancelled).SetString(event.FieldMessage, reason))
}

func (r *run) failWith(code, message string) { r.close(failure(code, message)) }

func (r *run) mask() mask { return r.settings.mask(r.route, &r.caller) }

// failFor ends the run with an error whose cause is for the log alone.
func (r *run) failFor(cause string, ending *event.Event) {
	if r.closing == nil {
		r.report.Reason = shortened(r.mask().forLog(cause), maxReason)
		rewriteStrings(ending, r.mask().forUser)
		r.close(ending)
	}
}

func (r *run) failUpstream(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch {
	case err == nil || r.ctx.Err() != nil:
	case CodeOf(err) != "":
		r.failWith(string(CodeOf(err)), err.Error())
	default:
		f := failureOf(err)
		if f.Kind == FailureRefused && r.consumed > 0 {
			f.Kind = "" // the agent had taken the message, and refused something later
		}
		r.failFor(err.Error(), f.ending(r.doc.Upstream))
	}
}

func (r *run) failReplay(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ctx.Err() == nil {
		const format = "the run was cut off by a restart, and upstream %s could not replay it: %v"
		r.failFor(fmt.Sprintf(format, r.route.Name, err), failure(event.CodeInterrupted, fmt.Sprintf(format, r.route.Name, failureOf(err).Message)))
	}
}

// finish stores the ending, frees the session, and only then shows the ending.
// A new owner repeats whatever of this a crash cut short.
func (r *run) finish() {
	r.mu.Lock()
	if r.endingAt == nowhere {
		r.returnSteers()
		r.gate()
		r.closing.Time = r.tick()
		if r.replay.catchingUp {
			r.closing.SetString(event.FieldOrigin, originTakeover)
		}
		r.closingNormalizer().Event(r.closing)
	}
	stored, size := r.awaitStored(r.ctx), r.end()
	r.mu.Unlock()
	defer holdForSettling(r.ctx, size, r.doc.Request).Close()
	var done settlement
	err := errLost
	if stored {
		err = r.engine.persist(r.ctx, func(ctx context.Context) error { return r.settle(ctx, &done) })
	}
	if err != nil {
		if errors.Is(err, errDamaged) {
			r.engine.log.Error().Str("run", r.doc.ID).Err(err).Msg("cannot finish a run")
		}
		done.releaseClaim()
		r.giveUp()
		return
	}
	r.showEnding(&done)
}

var errLost = fmt.Errorf("the run has another owner: %w", ErrConflict)

// settlement is the result of settle, and what it keeps between attempts.
type settlement struct {
	final      runDoc
	turn       recordedTurn
	session    *sessionDoc
	title      string
	highlights []*event.Event
	next       *runDoc
	released   func()
}

func (s *settlement) releaseClaim() {
	if s.released != nil {
		s.released()
		s.released = nil
	}
}

func (r *run) settle(ctx context.Context, done *settlement) error {
	e, key := r.engine, r.doc.sessionKey()
	session, err := e.loadSession(ctx, key)
	switch {
	case err != nil:
		return err
	case session.Active != r.doc.ID && done.session != nil:
		done.session = session // the last attempt's write did land
		return nil
	case session.Active != r.doc.ID || session.Owner != e.self:
		return errLost
	}
	o, err := r.finalOutcome(ctx, session)
	if err != nil {
		return err
	}
	if done.turn, err = e.transcripts.record(ctx, r.doc, session, o, r.closing); err != nil {
		return err
	}
	done.highlights = o.highlights
	requeued, err := r.requeue(ctx, o.requeued)
	if err != nil {
		return err
	}
	if err := r.storeFinal(ctx, done, o); err != nil {
		return err
	}
	_, err = e.updateLoaded(ctx, key, session, func(s *sessionDoc) error {
		if s.Active != r.doc.ID || s.Owner != e.self {
			return errLost
		}
		r.applyOutcome(s, done, o)
		s.Queue = slices.Concat(requeued, s.Queue)
		done.session = s
		return r.passOn(ctx, s, done)
	})
	return err
}

// hiddenRetention is how long a side question is kept: enough for its client to resume.
const hiddenRetention = day

func (r *run) storeFinal(ctx context.Context, done *settlement, o *outcome) error {
	final := &done.final
	*final = runDoc{RunInfo: r.doc.RunInfo, Aliases: o.aliases, Usage: o.usage}
	final.State, final.Finished = stateOf(r.closing.Kind), time.UnixMilli(r.closing.Time)
	final.Interrupted = r.closing.Kind == event.Error && r.closing.Is(event.FieldCode, event.CodeInterrupted)
	if r.closing.Kind == event.Error {
		final.Code = r.closing.Text(event.FieldCode)
		r.mu.Lock()
		final.Reason = cmp.Or(r.report.Reason, shortened(r.closing.Text(event.FieldMessage), maxReason), "the agent gave no reason")
		r.mu.Unlock()
	}
	keep := r.settings.keepFor(final.Principal.Tenant, final.State)
	if final.Mode == ModeAside {
		keep = min(keep, hiddenRetention)
	}
	final.Expires = final.Finished.Add(keep)
	if err := r.engine.mark(ctx, expiryKey(final.Expires, spaceRun, final.key())); err != nil {
		return err
	}
	_, err := r.engine.put(ctx, final.key().key(spaceRun), final, r.doc.revision)
	if errors.Is(err, ErrConflict) { // an earlier attempt's write
		_, err = r.engine.put(ctx, final.key().key(spaceRun), final, AnyRevision)
	}
	return err
}

func (r *run) applyOutcome(s *sessionDoc, done *settlement, o *outcome) {
	s.Active, s.Owner, s.Handle, s.Last = "", "", Handle{}, r.doc.ID
	s.Updated, s.State = done.final.Finished, o.state.JSON()
	s.Orphan = done.final.Interrupted
	s.noteTurn(r.doc.Upstream, done.turn)
	if done.final.Expires.After(s.Expires) {
		s.Expires = done.final.Expires
	}
	if id := r.currentHandle().Session; id != "" {
		s.setUpstream(r.doc.Upstream, id)
	}
	if s.Goal != nil && s.Goal.Status == goalActive {
		s.Goal.Turns++
	}
	if s.Title = s.titleAfter(r.doc, o); o.title != "" && !s.Named {
		done.title = s.Title
	}
}

// requeue stores leftovers as turns. Their ids follow from the run's, so that doing it twice is harmless.
func (r *run) requeue(ctx context.Context, leftovers []*event.Event) (ids []string, err error) {
	for i, leftover := range leftovers {
		doc := &runDoc{RunInfo: r.doc.RunInfo, Request: &Request{Prompt: leftover.Text(event.FieldText), Agent: r.doc.Request.Agent}}
		doc.ID = shortened(r.doc.ID, maxID/4-8) + "_steer" + strconv.Itoa(i+1)
		doc.Origin, doc.Mode, doc.State, doc.Created = leftover.Text(event.FieldOrigin), "", StateRunning, time.UnixMilli(leftover.Time)
		if _, err := r.engine.put(ctx, doc.key().key(spaceRun), doc, 0); err != nil && !errors.Is(err, ErrConflict) {
			return nil, err
		}
		ids = append(ids, doc.ID)
	}
	return ids, nil
}

// passOn makes the first queued run the active one, and claims it for this replica.
func (r *run) passOn(ctx context.Context, s *sessionDoc, done *settlement) (err error) {
	e := r.engine
	done.releaseClaim()
	for done.next = nil; done.next == nil && len(s.Queue) > 0 && !s.Deleting; s.Queue = s.Queue[1:] {
		done.next, err = e.loadRun(ctx, scoped{r.doc.Principal, s.Queue[0]})
		if err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
		if done.next != nil && (done.next.Request == nil || done.next.Session != s.ID) {
			done.next = nil
		}
	}
	if done.next == nil {
		return nil
	}
	s.Active, s.Owner = done.next.ID, e.self
	if done.released, err = e.claims.lock(ctx, done.next.key()); err != nil {
		return err
	}
	return e.mark(ctx, done.next.key().ownedKey(e.self))
}

// keptWindow is the longest log that stays in memory after its run.
const keptWindow = 16 << 10

func (r *run) showEnding(done *settlement) {
	e := r.engine
	defer done.releaseClaim()
	kept := &finishedRun{created: r.doc.Created, pin: r.settings.Pin}
	r.mu.Lock()
	if r.base == 0 && len(r.window) <= keptWindow {
		kept.window = r.window
	}
	caller := *cmp.Or(r.nextCaller, &r.caller)
	r.report.State, r.report.Code = done.final.State, r.closing.Text(event.FieldCode)
	r.report.Reason, r.report.Kind = done.final.Reason, FailureKind(r.closing.Text(event.FieldType))
	r.mu.Unlock()
	e.finished.Add(r.doc.key(), kept)
	if done.next != nil { // a drain must not see a gap between the two runs
		e.count(r.doc.Principal, 1)
		defer e.count(r.doc.Principal, -1)
	}
	r.retire()

	r.mu.Lock()
	r.ended, r.summary, r.source = true, &done.turn, nil
	r.broadcast()
	r.mu.Unlock()
	r.wake()
	select {
	case <-r.linkClosed:
		r.cancel()
	default:
	}

	ended := Activity{Change: ChangeEnded, Run: done.final.RunInfo, Title: done.title, Highlights: done.highlights}
	passedOn := done.next != nil && done.session.Active == done.next.ID && done.session.Owner == e.self
	if passedOn {
		ended.Next = done.next.ID
	}
	e.announce(ended)
	if passedOn {
		e.newRun(done.next, e.Settings(), caller).begin(done.session)
	}
	ctx, cancel := context.WithTimeout(e.ctx, storeTimeout)
	defer cancel()
	if e.journal.Delete(ctx, r.doc.key().ownedKey(e.self)) != nil {
		e.doubt(r.doc.key())
	}
}

// retire takes the run off this replica's books, once.
func (r *run) retire() {
	e, key := r.engine, r.doc.key()
	e.mu.Lock()
	mine := e.live[key] == r
	if mine {
		delete(e.live, key)
		e.countLocked(key.Principal, -1)
	}
	e.mu.Unlock()
	r.mu.Lock()
	report := r.report
	r.mu.Unlock()
	if mine && r.reported != nil {
		report.State, report.Duration = cmp.Or(report.State, StateRunning), time.Since(r.began)
		r.reported(report)
	}
}

// giveUp leaves the run to another owner, without a word to the agent.
func (r *run) giveUp() {
	r.mu.Lock()
	if r.ended {
		r.mu.Unlock()
		return
	}
	r.broken = true
	stopTimer(r.commitTimer, r.abandonTimer, r.questionTimer, r.pauseTimer, r.silenceTimer)
	r.broadcast()
	r.mu.Unlock()
	r.cancel()
	r.retire()
	r.engine.doubt(r.doc.key())
	r.fail()
}

// leave prepares the run for this replica's exit.
func (r *run) leave(ctx context.Context) {
	_, canResume := r.route.Upstream.(Resumer)
	r.mu.Lock()
	r.awaitLink(ctx, time.Second)
	if r.closing == nil && canResume && r.handle.Run != "" {
		r.commitBy(0)
		r.awaitStored(ctx)
		r.mu.Unlock()
		return
	}
	r.failWith(event.CodeInterrupted, "the proxy shut down before the run ended")
	r.await(ctx, func() bool { return r.ended })
	r.mu.Unlock()
	select {
	case <-r.linkClosed:
	case <-ctx.Done():
	}
}
