package core

import (
	"context"
	"errors"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// replayState is what a new owner needs while it reads the agent's replay up to where the log ends.
type replayState struct {
	// remaining counts the agent's events that the log already has.
	remaining int64
	muted     bool
	// logged has seen the stored log. It closes what that left open, if the run
	// ends before the replay has caught up.
	logged *normalize.Normalizer
	// catchingUp lasts to the end of the burst in which the replay passes the log's
	// end. An event of the core's before that would renumber the tail that was lost.
	catchingUp bool
	// answersRepeated marks answers that the last owner may have delivered.
	answersRepeated bool
}

// originTakeover marks an ending that came before a replay had restored the tail that was lost.
const originTakeover = "takeover"

// replayed brings normalizer to the state that the last owner's was in.
func (r *run) replayed(e *event.Event) {
	if e.Kind != event.Start && e.Kind != event.Steer {
		r.replay.muted = true
		r.normalizer.Event(e)
		r.replay.muted = false
	}
	if r.replay.remaining--; r.replay.remaining == 0 {
		r.replay.logged = nil
	}
}

func (r *run) closingNormalizer() *normalize.Normalizer {
	if r.replay.logged != nil {
		return r.replay.logged
	}
	return r.normalizer
}

// rescue takes over the active run of a location's session if its owner is dead.
func (e *Engine) rescue(ctx context.Context, at location) error {
	if at.session == nil || at.session.Active == "" {
		return nil
	}
	if at.owner != e.self {
		if alive, err := e.cluster.Alive(ctx, at.owner); alive || err != nil {
			return err
		}
	}
	return e.adopt(ctx, scoped{at.info.Principal, at.session.Active}, at.owner)
}

// adopt makes this replica the owner of a run that from has left.
func (e *Engine) adopt(ctx context.Context, key scoped, from string) error {
	release, err := e.claims.lock(ctx, key)
	if err != nil {
		return err
	}
	defer release()
	e.mu.Lock()
	settings, unwanted := e.settings, e.live[key] != nil || e.draining && from != e.self || e.closed
	e.mu.Unlock()
	if unwanted {
		return nil
	}
	doc, err := e.loadRun(ctx, key)
	if err != nil {
		return err
	}
	defer e.doubt(key) // clears the index entry unless the run goes live
	if err := e.mark(ctx, key.ownedKey(e.self)); err != nil {
		return err
	}
	session, err := e.changeSession(ctx, doc.sessionKey(), func(s *sessionDoc) error {
		if s.Active != key.id || s.Owner != from {
			return errUnchanged
		}
		s.Owner = e.self
		return nil
	})
	if err != nil || session.Active != key.id || session.Owner != e.self {
		return err
	}
	if doc.Request == nil {
		doc.Request = &Request{} // it had ended, and its turn is in the transcript
	}
	doc.State = StateRunning
	r := e.newRun(doc, settings, Caller{})
	if err := r.restore(ctx); err != nil {
		r.giveUp()
		return err
	}
	e.counts.takeovers.Add(1)
	if from != e.self {
		_ = e.cluster.Publish(deposedTopic(from), nil) // it also checks by itself after any long absence
	}
	e.log.Info().Str("run", key.id).Str("from", from).Msg("took over a run")
	r.carryOn(session)
	return nil
}

// restore reads the log and appends to it, after which the last owner cannot.
func (r *run) restore(ctx context.Context) error {
	e, key := r.engine, r.doc.key()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.replay.logged, r.replay.muted = normalize.New(nil, r.record), true
	defer func() { r.replay.muted = false }()
	for {
		var damage error
		err := e.readLog(ctx, key, r.storedPosition, func(b batch, position uint64) bool {
			if r.trim(nil); b.offset != r.end() || !r.extend(b, position) {
				damage = errDamaged
			} else {
				r.consumed, damage = b.consumed, eachRecord(b.records, r.restoreEvent)
			}
			return damage == nil
		})
		if err = errors.Join(err, damage); err != nil {
			return err
		}
		fence := batch{offset: r.end(), consumed: r.consumed, writer: e.self + mintID("/")}
		position, err := e.journal.Append(ctx, key.key(spaceLog), fence.appendTo(nil), r.storedPosition)
		if err == nil {
			r.storedPosition, r.fence = position, position
			break
		}
		if !errors.Is(err, ErrConflict) {
			return err
		}
	}
	// The last owner may have closed a shaping window, which ends at most this late.
	r.clock, r.changedAt = r.lastEvent+shapeWindow, 0
	r.replay.remaining = r.consumed
	return nil
}

func (r *run) restoreEvent(e *event.Event) {
	r.lastEvent = e.Time
	switch {
	case e.Kind.Ends():
		r.closing = e.Clone()
	case e.Kind == event.Answer && r.openPrompt(e.Text(event.FieldID)) != nil:
		r.answered = append(r.answered, answerIn(e, r.openPrompt(e.Text(event.FieldID))))
	case e.Kind == event.Phase:
		r.holding = e.Bool(event.FieldImplied) && e.Is(event.FieldStatus, string(StatePaused))
	case e.Kind == event.Text || e.Kind == event.ToolEnd || e.Kind == event.Prompt && len(r.open) == 0:
		r.answered = nil // the agent went on, so it had them
	}
	r.track(e)
	r.replay.logged.Event(e)
}

// carryOn does what the log says is left to do.
func (r *run) carryOn(session *sessionDoc) {
	_, canResume := r.route.Upstream.(Resumer)
	r.mu.Lock()
	if r.end() == 0 && r.engine.setDisowned(r.doc.key(), false) {
		r.logStart() // its caller will try again, so it must not run as well
		r.closing = failure(string(CodeUnavailable), "the proxy's store failed while the run was being started")
	}
	if r.end() == 0 {
		r.replay = replayState{}
		r.mu.Unlock()
		r.begin(session) // no start was stored, so the agent never had the turn
		return
	}
	r.handle, r.replay.answersRepeated = session.Handle, len(r.answered) > 0
	resume := r.closing == nil && canResume && r.handle.Run != ""
	if resume && r.replay.remaining == 0 {
		r.replay.logged = nil
	}
	r.replay.catchingUp = resume
	if resume && r.holding {
		r.startHolding()
	}
	if !resume && r.closing == nil {
		r.closing = failure(event.CodeInterrupted, "the run was cut off by a restart of the proxy, and its agent cannot replay it")
	}
	r.mu.Unlock()
	r.goLive()
	if resume {
		r.engine.spawn(func() { r.drive(session, true) })
		return
	}
	close(r.linkClosed)
	r.engine.spawn(r.finish)
}
