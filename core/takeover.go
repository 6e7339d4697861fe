package core

import (
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// originTakeover marks an ending that came before a replay had restored the tail that was lost.
const originTakeover = "takeover"

// takeover brings a new run to where its log ends, and does what that says is left to do. It holds the run's lock.
type takeover struct {
	run *run
	// delivered is true if the agent may have had an answer since its last questions began.
	delivered bool
}

func takeOver(ctx context.Context, r *run, session *sessionDoc) (err error) {
	t := takeover{run: r}
	r.locked(func() {
		if err = t.restore(ctx, session); err != nil {
			r.giveUp()
		} else {
			t.carryOn(session)
		}
	})
	return err
}

// restore reads the log and appends to it, after which the last owner cannot.
func (t *takeover) restore(ctx context.Context, session *sessionDoc) error {
	r := t.run
	e, key, log := r.engine, r.doc.key(), &r.log
	earlier, err := e.transcripts.knownIDs(ctx, r.doc, session)
	if err != nil && !isVerdict(err) {
		return err
	}
	r.intake.reset(earlier)
	for {
		var damage error
		err := e.readLog(ctx, key, log.storedPosition, func(b batch, position uint64) bool {
			if log.trim(nil); b.offset != log.end() || !log.extend(b, position) {
				damage = ErrDamaged
			} else {
				r.intake.consumed, damage = b.consumed, eachRecord(b.records, t.restoreEvent)
			}
			return damage == nil
		})
		if err = errors.Join(err, damage); err != nil {
			return err
		}
		fence := batch{offset: log.end(), consumed: r.intake.consumed, writer: e.self + mintID("/")}
		position, err := e.journal.Append(ctx, key.key(spaceLog), fence.appendTo(nil), log.storedPosition)
		if errors.Is(err, ErrConflict) {
			continue
		}
		// The last owner may have closed a shaping window, which ends at most this late.
		log.storedPosition, log.fence, log.clock, r.prompts.changedAt = position, position, log.lastEvent+shapeWindow, 0
		return err
	}
}

func (t *takeover) restoreEvent(e *event.Event) {
	r, p := t.run, &t.run.prompts
	r.log.lastEvent = e.Time
	switch {
	case e.Kind.Ends():
		r.ending = e.Clone()
	case e.Kind == event.Answer && p.find(e.Text(event.FieldID)) != nil:
		p.answered = append(p.answered, answerIn(e, p.find(e.Text(event.FieldID))))
	case e.Kind == event.Phase:
		r.pause.holding = e.Bool(event.FieldImplied) && e.Is(event.FieldStatus, string(StatePaused))
	case e.Kind == event.Prompt && len(p.open) == 0:
		p.answered, t.delivered = nil, false
	case e.Kind == event.Text || e.Kind == event.ToolEnd:
		p.answered = nil // the agent went on, so it had them
	}
	r.track(e)
	t.delivered = t.delivered || p.areDue()
	r.intake.remember(r.intake.normalizer, e)
}

func (t *takeover) carryOn(session *sessionDoc) {
	r, p := t.run, &t.run.prompts
	if r.log.end() == 0 {
		if !r.engine.reaper.setDisowned(r.doc.key(), false) {
			r.begin(session) // no start was stored, so the agent never had the turn
			return
		}
		r.log.addOwn(r.doc.startEvent()) // its caller will try again, so it must not run as well
		r.ending = failure(string(CodeUnavailable), "the proxy's store failed while the run was being started")
	}
	r.link.handle = session.Handle
	p.atPlanGate = r.intake.consumed == 0 && p.find(planGateID) != nil
	if r.goLive(); r.pause.holding {
		r.pause.startHolding()
	}
	switch {
	case r.stage != stageNew:
	case r.ending != nil:
		r.close(r.ending)
	case r.canReplay():
		if r.intake.skip, p.repeated = r.intake.consumed, len(p.answered) > 0; r.intake.skip > 0 {
			r.intake.restored = r.intake.normalizer
		}
		r.link.open(replayTurn, session)
	case p.atPlanGate || r.canPark() && r.link.handle.Parks && len(p.open) > 0 && !p.incomplete && !t.delivered:
		r.moveTo(stageParked)
	default:
		r.close(failure(event.CodeInterrupted, "the run was cut off by a restart of the proxy, and its agent cannot replay it"))
	}
}

func (r *run) canReplay() bool {
	_, ok := r.route.Upstream.(Resumer)
	return ok && r.link.handle.Run != ""
}

func (r *run) canPark() bool {
	_, ok := r.route.Upstream.(Parker)
	return ok
}

// leave prepares the run for this replica's exit: it is left to the next owner if that can carry it on.
func (r *run) leave(ctx context.Context) {
	if r.link.await(ctx, time.Second); r.canPark() {
		r.log.awaitFor(ctx, time.Second, func() bool { return r.stage >= stageParked || len(r.prompts.open) == 0 })
	}
	if r.stage == stageParked {
		r.log.await(ctx, func() bool { return r.stage != stageParked || !r.log.scheduled && !r.log.committing })
	}
	switch {
	case r.stage == stageParked:
		r.giveUp() // at once, so that an answer goes to an owner who has the time for it
		return
	case r.stage.isLive() && r.canReplay():
		r.log.commitBy(0)
		_ = r.log.awaitStored(ctx) // the next owner reads the rest from the agent again
		return
	}
	r.close(failure(event.CodeInterrupted, "the proxy shut down before the run ended"))
	r.log.await(ctx, func() bool { return r.stage == stageEnded && r.link.drivers == 0 })
}
