package core

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// deleteTimeout bounds the deletion of one session.
const deleteTimeout = time.Minute

// deleter removes sessions and runs.
type deleter struct {
	engine *Engine
	// locks makes this replica's deletions of one session take turns.
	locks locks
}

// DeleteSession cancels a session's runs and removes it with its runs, files and hidden sessions.
func (e *Engine) DeleteSession(ctx context.Context, who Principal, id string) error {
	ctx, cancel := e.bounded(ctx, deleteTimeout)
	defer cancel()
	return e.explain(e.deleter.deleteSession(ctx, scoped{who, id}, func(*sessionDoc) bool { return true }), "session")
}

// beginDeletion marks the session, so that no run starts in it, and so that
// whoever meets it after a crash finishes the job. It waits for another
// replica's deletion: the slower of two would remove the next session of that id.
func (d *deleter) beginDeletion(ctx context.Context, key scoped, due func(*sessionDoc) bool) (*sessionDoc, error) {
	e := d.engine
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
func (d *deleter) deleteSession(ctx context.Context, key scoped, due func(*sessionDoc) bool) error {
	unlock, err := d.locks.lock(ctx, key)
	if err != nil {
		return err
	}
	defer unlock()
	doc, err := d.beginDeletion(ctx, key, due)
	if err != nil || !doc.Deleting {
		return err
	}
	e := d.engine
	if doc.Active != "" {
		if _, err := e.router.call(ctx, command{Verb: verbCancel, Principal: key.Principal, Run: doc.Active}); err != nil && !isVerdict(err) || CodeOf(err) == CodeUnavailable {
			return err
		}
		if doc, err = e.loadSession(ctx, key); err != nil { // its ending may have queued its leftovers
			return err
		}
	}
	h, err := e.transcripts.reread(ctx, key, doc)
	if err != nil {
		return err
	}
	for _, id := range slices.Concat(doc.Queue, doc.Withdrawn, h.runs) {
		if err := d.deleteRun(ctx, scoped{key.Principal, id}, func(run *runDoc) bool { return run.Session == key.id }); err != nil {
			return err
		}
	}
	return d.deleteRemains(ctx, key, doc.Parent)
}

func (d *deleter) deleteRemains(ctx context.Context, key scoped, parent string) error {
	e := d.engine
	for _, space := range []string{spaceHidden, spaceFile} {
		keys, err := e.journal.List(ctx, key.key(space))
		if err != nil {
			return err
		}
		for _, entry := range keys {
			if id := entry[len(entry)-1]; space == spaceFile {
				err = e.files.delete(ctx, key, id)
			} else if err = d.deleteSession(ctx, scoped{key.Principal, id}, func(*sessionDoc) bool { return true }); err == nil || errors.Is(err, ErrNotFound) {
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

func (d *deleter) deleteRun(ctx context.Context, key scoped, due func(*runDoc) bool) error {
	e := d.engine
	doc, err := e.loadRun(ctx, key)
	if errors.Is(err, ErrNotFound) || err == nil && !due(doc) {
		return nil
	}
	if err != nil {
		return err
	}
	if err := e.keepUsage(ctx, doc); err != nil && !errors.Is(err, ErrStoreFull) { // deleting is how a full store gets room
		return err
	}
	e.feeds.finished.Remove(key)
	for _, alias := range doc.Aliases {
		if err := d.deleteRun(ctx, scoped{key.Principal, alias}, func(other *runDoc) bool { return other.AliasOf == key.id }); err != nil {
			return err
		}
	}
	if err := e.journal.Drop(ctx, key.key(spaceLog)); err != nil {
		return err
	}
	return e.journal.Delete(ctx, key.key(spaceRun))
}
