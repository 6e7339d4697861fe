package core

import (
	"context"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// cancelQueued gives a run that never started a log of its own, and takes it
// off the queue. If the run is being started at that moment, the first append
// wins: a starter that loses gives up before it calls the agent.
func (t *router) cancelQueued(ctx context.Context, at location) error {
	e := t.engine
	key := at.info.key()
	doc, err := e.loadRun(ctx, key)
	if err != nil || doc.Request == nil {
		return errNotHere
	}
	start, ending := doc.startEvent(), event.New(event.Cancelled).SetString(event.FieldMessage, "cancelled by the user")
	start.Time, ending.Time = nowMillis(), nowMillis()
	log := batch{writer: e.self, records: appendRecord(appendRecord(nil, start), ending)}
	if _, err := e.journal.Append(ctx, key.key(spaceLog), log.appendTo(nil), 0); isVerdict(err) {
		return errNotHere // it has just started
	} else if err != nil {
		return err
	}
	final := doc.endedBy(ending, e.Settings())
	if err := e.mark(ctx, expiryKey(final.Expires, spaceRun, key)); err != nil {
		return err
	}
	if _, err = e.put(ctx, key.key(spaceRun), final, doc.revision); errors.Is(err, ErrConflict) {
		// Either a starter has found the ending and stored the same, or the session has been deleted.
		if _, err = e.loadRun(ctx, key); errors.Is(err, ErrNotFound) {
			return errors.Join(err, e.journal.Drop(ctx, key.key(spaceLog)))
		}
	}
	if err != nil {
		return err
	}
	_, err = e.changeSession(ctx, doc.sessionKey(), func(s *sessionDoc) error {
		s.Queue = slices.DeleteFunc(s.Queue, func(id string) bool { return id == key.id })
		s.noteWithdrawn(key.id)
		return nil
	})
	if err == nil {
		e.announce(Activity{Change: ChangeEnded, Run: final.RunInfo, Highlights: []*event.Event{ending}})
	}
	return err
}

// maxWithdrawn bounds [sessionDoc.Withdrawn]. Older ones are left to expire.
const maxWithdrawn = 256

func (s *sessionDoc) noteWithdrawn(run string) {
	if !slices.Contains(s.Withdrawn, run) {
		s.Withdrawn = append(s.Withdrawn[max(0, len(s.Withdrawn)-maxWithdrawn):], run)
	}
}
