package core

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/clock"
)

// deleteTimeout bounds the deletion of one session.
const deleteTimeout = time.Minute

// DeleteSession cancels a session's runs and removes it with its runs, files and hidden sessions.
func (e *Engine) DeleteSession(ctx context.Context, who Principal, id string) error {
	ctx, cancel := e.bounded(ctx, deleteTimeout)
	defer cancel()
	return e.explain(e.deleteSession(ctx, scoped{who, id}, func(*sessionDoc) bool { return true }), "session")
}

// beginDeletion marks the session, so that no run starts in it, and so that
// whoever meets it after a crash finishes the job. It waits for another
// replica's deletion: the slower of two would remove the next session of that id.
func (e *Engine) beginDeletion(ctx context.Context, key scoped, due func(*sessionDoc) bool) (*sessionDoc, error) {
	underWay := refuse(CodeBusy, "the session is being deleted")
	for attempt := 0; ; attempt++ {
		doc, err := e.changeSession(ctx, key, func(doc *sessionDoc) error {
			if !doc.Deleting && !due(doc) {
				return errUnchanged
			}
			if doc.Deleter != e.self && time.Now().Before(doc.DeleteBy) {
				if alive, err := e.cluster.Alive(ctx, doc.Deleter); alive || err != nil {
					return underWay
				}
			}
			doc.Deleting, doc.Deleter, doc.DeleteBy = true, e.self, time.Now().Add(deleteTimeout)
			return nil
		})
		if !errors.Is(err, underWay) || !clock.Sleep(ctx, backoff(attempt, 200*time.Millisecond)) {
			return doc, err
		}
	}
}

// deleteSession removes a session that is due, or whose deletion has begun.
func (e *Engine) deleteSession(ctx context.Context, key scoped, due func(*sessionDoc) bool) error {
	unlock, err := e.deletions.lock(ctx, key)
	if err != nil {
		return err
	}
	defer unlock()
	doc, err := e.beginDeletion(ctx, key, due)
	if err != nil || !doc.Deleting {
		return err
	}
	if doc.Active != "" {
		if _, err := e.call(ctx, command{Verb: verbCancel, Principal: key.Principal, Run: doc.Active}); err != nil && !isVerdict(err) || CodeOf(err) == CodeUnavailable {
			return err
		}
	}
	h, err := e.transcripts.reread(ctx, key, doc)
	if err != nil {
		return err
	}
	for _, id := range slices.Concat(doc.Queue, doc.Withdrawn, h.runs) {
		if err := e.deleteRun(ctx, scoped{key.Principal, id}, func(run *runDoc) bool { return run.Session == key.id }); err != nil {
			return err
		}
	}
	return e.deleteRemains(ctx, key, doc.Parent)
}

func (e *Engine) deleteRemains(ctx context.Context, key scoped, parent string) error {
	for _, space := range []string{spaceHidden, spaceFile} {
		keys, err := e.journal.List(ctx, key.key(space))
		if err != nil {
			return err
		}
		for _, entry := range keys {
			if id := entry[len(entry)-1]; space == spaceFile {
				err = e.files.delete(ctx, key, id)
			} else if err = e.deleteSession(ctx, scoped{key.Principal, id}, func(*sessionDoc) bool { return true }); err == nil || errors.Is(err, ErrNotFound) {
				err = e.journal.Delete(ctx, entry)
			}
			if err != nil {
				return err
			}
		}
	}
	if parent != "" {
		if err := e.journal.Delete(ctx, scoped{key.Principal, parent}.key(spaceHidden, key.id)); err != nil {
			return err
		}
	}
	if err := errors.Join(e.transcripts.drop(ctx, key), e.journal.Delete(ctx, key.key(spaceFeedback))); err != nil {
		return err
	}
	e.sessions.release(key.Principal, nil)
	return e.journal.Delete(ctx, key.key(spaceSession))
}

func (e *Engine) deleteRun(ctx context.Context, key scoped, due func(*runDoc) bool) error {
	doc, err := e.loadRun(ctx, key)
	if errors.Is(err, ErrNotFound) || err == nil && !due(doc) {
		return nil
	}
	if err != nil {
		return err
	}
	e.finished.Remove(key)
	for _, alias := range doc.Aliases {
		if err := e.deleteRun(ctx, scoped{key.Principal, alias}, func(other *runDoc) bool { return other.AliasOf == key.id }); err != nil {
			return err
		}
	}
	if err := e.journal.Drop(ctx, key.key(spaceLog)); err != nil {
		return err
	}
	return e.journal.Delete(ctx, key.key(spaceRun))
}

// endDeleted gives the watchers of a run that was deleted under them the ending that it had.
func (f *follower) endDeleted() {
	f.mu.Lock()
	var missing []*event.Event
	if f.end() == 0 {
		missing = append(missing, event.New(event.Start))
	}
	if f.endingAt == nowhere {
		missing = append(missing, event.New(event.Cancelled).SetString(event.FieldMessage, "the session was deleted").SetString(event.FieldOrigin, originTakeover))
	}
	for _, e := range missing {
		e.Time = nowMillis()
		f.addRecords(appendRecord(nil, e))
	}
	f.stored, f.horizon, f.summary, f.ended, f.source = f.end(), nowhere, &recordedTurn{whole: true}, true, nil
	f.mu.Unlock()
	f.caughtUp()
}
