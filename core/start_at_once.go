package core

import (
	"context"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// storedStart is a run's first event, if it was stored with the run.
type storedStart struct {
	event    *event.Event
	position uint64
}

// enterAtOnce is enter in one transaction, which also begins the log, for a run
// with no files in a session that is free. With errStepwise, nothing was stored.
func (a *admission) enterAtOnce(ctx context.Context, loaded *sessionDoc) (*sessionDoc, error) {
	e, doc := a.engine, a.doc
	tx := e.begin()
	if tx == nil || loaded.Active != "" || doc.hasFiles() {
		return nil, errStepwise
	}
	tx.Put(doc.key().ownedKey(e.self), indexEntry, AnyRevision)
	revision, err := putIn(tx, doc.key().key(spaceRun), doc, 0)
	session := loaded.clone()
	if err != nil || a.place(session) != nil {
		return nil, errStepwise
	}
	if session.revision, err = putIn(tx, doc.sessionKey().key(spaceSession), session, session.revision); err != nil {
		return nil, errStepwise
	}
	start := doc.liveStartEvent(a.settings)
	start.Time = nowMillis()
	first := batch{records: appendRecord(nil, start)}
	position := tx.Append(doc.key().key(spaceLog), first.appendTo(nil), 0)
	if err := tx.Commit(ctx); errors.Is(err, ErrConflict) {
		return nil, errStepwise
	} else if err != nil {
		return nil, err
	}
	doc.revision, a.stored = revision, storedStart{start, position}
	return session, nil
}

func (d *runDoc) hasFiles() bool {
	has := func(m event.Message) bool { return len(m.Files) > 0 }
	return len(d.Request.Files) > 0 || slices.ContainsFunc(d.Request.Input, has) ||
		slices.ContainsFunc(d.Request.History, has) || slices.ContainsFunc(d.imported(), has)
}

// addStored adds the first event, which the journal has already.
func (l *runLog) addStored(start storedStart) {
	l.clock = start.event.Time
	l.add(start.event)
	l.noteStored(l.cut(), start.position)
}
