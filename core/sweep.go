package core

import (
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// What is to expire is indexed by the hour, so that a sweep reads only what is due.
const (
	expiryStep   = time.Hour
	expiryLayout = "2006-01-02T15"
	sweepEvery   = 10 * time.Minute
)

// sweeper deletes what has expired.
type sweeper struct{ engine *Engine }

var sweptKey = Key{"swept"}

func expiryKey(at time.Time, space string, key scoped) Key {
	return Key{spaceExpiry, at.UTC().Format(expiryLayout), space, key.Tenant, key.User, key.id}
}

func (w sweeper) sweepForever() {
	e := w.engine
	for {
		if err := w.sweep(e.ctx); err != nil && !errors.Is(err, ErrConflict) {
			e.storeFailed(err)
		}
		if !clock.Sleep(e.ctx, sweepEvery) {
			return
		}
	}
}

// sweep deletes what expired in the hours that have passed. Replicas may do so at the same time.
func (w sweeper) sweep(ctx context.Context) error {
	e := w.engine
	var next time.Time
	revision, err := e.get(ctx, sweptKey, &next)
	if errors.Is(err, ErrNotFound) {
		_, err = e.put(ctx, sweptKey, time.Now().UTC().Truncate(expiryStep).Add(-expiryStep), 0)
		return err
	}
	for err == nil && time.Since(next) > expiryStep+sweepEvery/2 {
		if err = w.sweepHour(ctx, next); err == nil {
			next = next.Add(expiryStep)
			revision, err = e.put(ctx, sweptKey, next, revision)
		}
	}
	return err
}

func (w sweeper) sweepHour(ctx context.Context, hour time.Time) error {
	listing, cancel := context.WithTimeout(ctx, time.Minute)
	entries, err := w.engine.journal.List(listing, Key{spaceExpiry, hour.UTC().Format(expiryLayout)})
	cancel()
	for _, entry := range entries {
		if err == nil {
			err = w.expire(ctx, entry)
		}
	}
	if err == nil && hour.UTC().Hour() == 0 {
		err = w.engine.pruneUsage(ctx)
	}
	return err
}

// expire deletes a run, and a session once its last run is due.
func (w sweeper) expire(ctx context.Context, entry Key) error {
	e := w.engine
	ctx, cancel := context.WithTimeout(ctx, time.Minute)
	defer cancel()
	key, now := scopedAt(entry), time.Now()
	session, due := key, entry[2] == spaceSession
	if !due {
		doc, err := e.loadRun(ctx, key)
		if err != nil && !isVerdict(err) {
			return err
		}
		if due = err == nil && doc.State.Ended() && !doc.Expires.After(now); due {
			session = doc.sessionKey()
		}
	}
	if due {
		err := e.deleter.deleteSession(ctx, session, func(s *sessionDoc) bool { return s.Active == "" && !s.Expires.After(now) })
		if entry[2] == spaceRun && (err == nil || isVerdict(err)) {
			err = e.deleter.deleteRun(ctx, key, func(doc *runDoc) bool { return doc.State.Ended() })
		}
		if err != nil && !isVerdict(err) {
			return err
		}
	}
	return e.journal.Delete(ctx, entry)
}
