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

const (
	// hiddenRetention is how long a side question is kept: enough for its client to resume.
	hiddenRetention = day
	// keptWindow is the longest log that stays in memory after its run.
	keptWindow = 16 << 10
)

var errLost = fmt.Errorf("the run has another owner: %w", ErrConflict)

// settlement makes a run's ending last: in its log, its transcript, its document and its session.
// One goroutine owns it, and holds the run's lock only in finish and show.
type settlement struct {
	run *run
	// These are the run's, as of its ending.
	agentSession, reason string
	skipped              *SkippedFrames

	// These are kept between attempts.
	final      runDoc
	turn       recordedTurn
	session    *sessionDoc
	title      string
	highlights []*event.Event
	// atOnce is true if one transaction has stored it all, and removed the run's index entry.
	atOnce bool
	// next is the queued run that takes the session, and unclaim gives up this replica's claim on it.
	next    *runDoc
	unclaim func()
}

// finish stores the ending, frees the session, and only then shows the ending.
// A new owner repeats whatever of this a crash cut short.
func (s *settlement) finish() {
	r := s.run
	growStack()
	defer s.releaseClaim()
	tx := r.engine.begin()
	if r.log.postponed = tx != nil; r.log.endingAt == nowhere {
		r.steers.returnHeld()
		r.intake.end(r.ending)
	}
	if tx != nil && s.settleAtOnce(tx) {
		s.show()
		return
	}
	err := r.log.awaitStored(r.ctx)
	if size := r.log.end(); err == nil {
		s.noteRun()
		r.unlocked(func() {
			defer holdForSettling(r.ctx, size, r.doc.Request).Close()
			err = r.engine.persist(r.ctx, s.settle)
		})
	}
	if err == nil {
		s.show()
		return
	}
	if errors.Is(err, ErrDamaged) {
		r.engine.log.Error().Str("run", r.doc.ID).Err(err).Msg("cannot finish a run")
	}
	r.giveUp()
}

// noteRun copies what the ending needs of the run, before the lock is given up.
func (s *settlement) noteRun() {
	s.agentSession, s.reason, s.skipped = s.run.link.handle.Session, s.run.report.Reason, s.run.report.skipped
}

func (s *settlement) releaseClaim() {
	if s.unclaim != nil {
		s.unclaim()
		s.unclaim = nil
	}
}

func (s *settlement) settle(ctx context.Context) error {
	r, e := s.run, s.run.engine
	key := r.doc.sessionKey()
	session, err := e.loadSession(ctx, key)
	switch {
	case err != nil:
		return err
	case session.Active != r.doc.ID && s.session != nil:
		s.session = session // the last attempt's write did land
		return nil
	case !session.isDriving(r.doc.ID, e.self):
		return errLost
	}
	o, err := r.log.finalOutcome(ctx, r.doc.stateAtStart(session))
	if err != nil {
		return err
	}
	if s.turn, err = e.transcripts.record(ctx, r.doc, session, o, r.ending); err != nil {
		return err
	}
	s.highlights = o.highlights
	requeued, err := s.requeue(ctx, o.requeued)
	if err != nil {
		return err
	}
	if err := s.storeFinal(ctx, o); err != nil {
		return err
	}
	_, err = e.updateLoaded(ctx, key, session, func(session *sessionDoc) error {
		if !session.isDriving(r.doc.ID, e.self) {
			return errLost
		}
		s.free(session, o)
		s.session, session.Queue = session, slices.Concat(requeued, session.Queue)
		return s.passOn(ctx, session)
	})
	return err
}

func (s *settlement) makeFinal(o *outcome) {
	r, final := s.run, &s.final
	*final = r.doc.endedBy(r.ending, r.settings)
	final.Skipped = s.skipped
	final.Upstream, final.UpstreamDialect = r.info().Upstream, r.info().UpstreamDialect
	if final.Aliases, final.Usage = o.aliases, r.settings.Policies[final.Upstream].priced(o.usage); r.ending.Kind == event.Error {
		final.Code = r.ending.Text(event.FieldCode)
		final.Reason = cmp.Or(s.reason, shortened(r.ending.Text(event.FieldMessage), maxReason))
	}
}

func (s *settlement) storeFinal(ctx context.Context, o *outcome) error {
	r, e, final := s.run, s.run.engine, &s.final
	s.makeFinal(o)
	if err := e.mark(ctx, expiryKey(final.Expires, spaceRun, final.key())); err != nil {
		return err
	}
	if err := e.countTokens(ctx, final, r.settings); err != nil {
		return err
	}
	_, err := e.put(ctx, final.key().key(spaceRun), final, r.doc.revision)
	if errors.Is(err, ErrConflict) { // an earlier attempt's write, or a fallback's
		_, err = e.put(ctx, final.key().key(spaceRun), final, AnyRevision)
	}
	return err
}

// endedBy is the document as it is kept after an ending.
func (d *runDoc) endedBy(ending *event.Event, settings *Settings) runDoc {
	final := runDoc{RunInfo: d.RunInfo}
	final.State, final.Finished = stateOf(ending.Kind), time.UnixMilli(ending.Time)
	final.Interrupted = ending.Kind == event.Error && ending.Is(event.FieldCode, event.CodeInterrupted)
	keep := settings.keepFor(final.Principal.Tenant, final.State)
	if final.Mode == ModeAside {
		keep = min(keep, hiddenRetention)
	}
	final.Expires = final.Finished.Add(keep)
	return final
}

// free takes the run out of its session, and leaves what came of it.
func (s *settlement) free(session *sessionDoc, o *outcome) {
	doc := s.run.doc
	session.Active, session.Owner, session.Handle, session.Last = "", "", Handle{}, doc.ID
	session.Updated, session.State, session.Orphan = s.final.Finished, o.state.JSON(), s.final.Interrupted
	session.noteTurn(s.final.Upstream, s.turn)
	if s.final.Expires.After(session.Expires) {
		session.Expires = s.final.Expires
	}
	if s.agentSession != "" {
		session.setUpstream(s.final.Upstream, s.agentSession)
	}
	if session.Goal != nil && session.Goal.Status == goalActive {
		session.Goal.Turns++
	}
	if session.Title = session.titleAfter(doc, o); o.title != "" && !session.Named {
		s.title = session.Title
	}
}

// requeue stores leftovers as turns. Their ids follow from the run's, so that doing it twice is harmless.
func (s *settlement) requeue(ctx context.Context, leftovers []*event.Event) (ids []string, err error) {
	r := s.run
	for i, leftover := range leftovers {
		doc := &runDoc{RunInfo: r.doc.RunInfo, Roles: r.doc.Roles, Request: &Request{Prompt: leftover.Text(event.FieldText), Agent: r.doc.Request.Agent}}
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
func (s *settlement) passOn(ctx context.Context, session *sessionDoc) (err error) {
	e := s.run.engine
	s.releaseClaim()
	for s.next = nil; s.next == nil && len(session.Queue) > 0 && !session.Deleting; session.Queue = session.Queue[1:] {
		s.next, err = e.loadRun(ctx, scoped{s.final.Principal, session.Queue[0]})
		if err != nil && !errors.Is(err, ErrNotFound) {
			return err
		}
		if s.next != nil && (s.next.Request == nil || s.next.Session != session.ID) {
			s.next = nil
			session.noteWithdrawn(session.Queue[0]) // it is being cancelled, and a deletion must still find it
		}
	}
	if s.next == nil {
		return nil
	}
	session.Active, session.Owner = s.next.ID, e.self
	if s.unclaim, err = e.claims.lock(ctx, s.next.key()); err != nil {
		return err
	}
	return e.mark(ctx, s.next.key().ownedKey(e.self))
}

// show lets the watchers have the ending, and begins the session's next run.
func (s *settlement) show() {
	r, e := s.run, s.run.engine
	kept := &finishedRun{created: r.doc.Created, pin: r.settings.Pin}
	if r.log.base == 0 && len(r.log.window) <= keptWindow {
		kept.window = r.log.window
	}
	e.feeds.finished.Add(r.doc.key(), kept)
	if s.next != nil { // a drain must not see a gap between the two runs
		e.runs.count(r.doc.Principal, 1)
		defer e.runs.count(r.doc.Principal, -1)
	}
	r.report.State, r.report.Code, r.report.Reason = s.final.State, s.final.Code, s.final.Reason
	r.report.Kind, r.report.Usage = FailureKind(r.ending.Text(event.FieldType)), s.final.Usage
	r.retire()
	r.log.ended, r.log.summary, r.log.source = true, &s.turn, nil
	if r.moveTo(stageEnded); r.link.drivers == 0 {
		r.cancel()
	}
	caller := *cmp.Or(r.nextCaller, &r.caller)
	r.unlocked(func() {
		r.log.wake()
		s.handOver(caller)
	})
}

func (s *settlement) handOver(caller Caller) {
	e, key := s.run.engine, s.final.key()
	ended := Activity{Change: ChangeEnded, Run: s.final.RunInfo, Title: s.title, Highlights: s.highlights}
	if s.next != nil && s.session.isDriving(s.next.ID, e.self) {
		ended.Next = s.next.ID
	}
	if e.announce(ended); ended.Next != "" {
		next := newRun(e, s.next, e.Settings(), caller)
		next.locked(func() { next.begin(s.session) })
	}
	if s.atOnce {
		return
	}
	ctx, cancel := context.WithTimeout(e.ctx, storeTimeout)
	defer cancel()
	if e.journal.Delete(ctx, key.ownedKey(e.self)) != nil {
		e.reaper.doubt(key)
	}
}
