package core

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

const (
	reapEvery = time.Second
	// outOfTouch is a gap between rounds in which this replica's lease may have lapsed.
	outOfTouch = 4 * reapEvery
	// reapAtOnce bounds the takeovers that are under way together.
	reapAtOnce = 16
)

func (e *Engine) enrol(ctx context.Context) error { return e.mark(ctx, Key{spaceReplica, e.self}) }

// doubt has the reaper look at one of this replica's index entries.
func (e *Engine) doubt(run scoped) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.doubts[run] = struct{}{}
}

// reapForever takes up the runs of dead replicas, so that none waits for a client to come by.
func (e *Engine) reapForever() {
	for {
		ctx, cancel := context.WithTimeout(e.ctx, 2*storeTimeout)
		err := errors.Join(e.reapOthers(ctx), e.reapOwn(ctx))
		if e.deposed.Swap(false) || e.isOutOfTouch(nowMillis()) {
			err = errors.Join(err, e.checkOwnership(ctx))
		}
		cancel()
		if err == nil || isVerdict(err) {
			e.inTouch.Store(nowMillis())
		} else {
			e.storeFailed(err)
		}
		if !clock.Sleep(e.ctx, reapEvery) {
			return
		}
	}
}

// isOutOfTouch reports whether this replica's runs may have another owner by now.
func (e *Engine) isOutOfTouch(now int64) bool {
	return now-e.inTouch.Load() > outOfTouch.Milliseconds()
}

func deposedTopic(replica string) Key { return Key{"deposed", replica} }

// checkOwnership gives up the runs that were taken over while this replica was
// away. A run that appends finds that out by itself; an idle one would not.
func (e *Engine) checkOwnership(ctx context.Context) error {
	for _, r := range e.liveRuns() {
		session, err := e.loadSession(ctx, r.doc.sessionKey())
		if err != nil {
			e.deposed.Store(true)
			return err
		}
		if (session.Active != r.doc.ID || session.Owner != e.self) && r.isLive() {
			r.giveUp()
		}
	}
	return nil
}

func (e *Engine) reapOthers(ctx context.Context) error {
	replicas, err := e.journal.List(ctx, Key{spaceReplica})
	if err != nil {
		return err
	}
	enrolled := false
	for _, key := range replicas {
		name := key[len(key)-1]
		if name == e.self {
			enrolled = true
		} else if alive, unknown := e.cluster.Alive(ctx, name); !alive && unknown == nil {
			err = errors.Join(err, e.reapReplica(ctx, name))
		}
	}
	if !enrolled { // taken for dead during a long pause
		err = errors.Join(err, e.enrol(ctx))
	}
	return err
}

func (e *Engine) reapReplica(ctx context.Context, name string) error {
	entries, err := e.journal.List(ctx, Key{spaceOwned, name})
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		return e.journal.Delete(ctx, Key{spaceReplica, name})
	}
	failures := make([]error, len(entries))
	slots := make(chan struct{}, reapAtOnce)
	var reaping sync.WaitGroup
	for i, entry := range entries {
		slots <- struct{}{}
		reaping.Go(func() {
			_, failures[i] = e.reap(ctx, scopedAt(entry), name)
			<-slots
		})
	}
	reaping.Wait()
	if i := slices.IndexFunc(failures, func(err error) bool { return err != nil }); i >= 0 {
		return failures[i]
	}
	return nil
}

func (e *Engine) reapOwn(ctx context.Context) (err error) {
	e.mu.Lock()
	doubts := slices.Collect(maps.Keys(e.doubts))
	clear(e.doubts)
	e.mu.Unlock()
	for _, key := range doubts {
		settled := false
		if err == nil {
			settled, err = e.reap(ctx, key, e.self)
		}
		if errors.Is(err, errDamaged) {
			e.noisyLog.Error().Str("run", key.id).Err(err).Msg("cannot take up a run")
			err = nil
		}
		if settled {
			e.setDisowned(key, false)
		} else {
			e.doubt(key)
		}
	}
	return err
}

// reap settles one index entry of a replica that is not driving that run: the
// run is adopted, or was never admitted, or needs nothing.
func (e *Engine) reap(ctx context.Context, key scoped, replica string) (settled bool, err error) {
	release, err := e.claims.lock(ctx, key)
	if err != nil {
		return false, err
	}
	at, err := e.locate(ctx, key)
	switch {
	case at.run != nil && replica == e.self:
		release()
		return true, nil
	case err == nil && at.info.State == StateRunning && at.info.Alias == "" && at.owner == replica:
		release()
		return false, e.adopt(ctx, key, replica)
	case errors.Is(err, ErrNotFound):
		// Another replica may be admitting a run of the same id at this moment.
		young := false
		err = e.deleteRun(ctx, key, func(doc *runDoc) bool {
			young = time.Since(doc.Created) < 2*callTimeout
			return !young && !doc.State.Ended()
		})
		if young {
			release()
			return false, err
		}
	}
	defer release()
	if err == nil {
		err = e.journal.Delete(ctx, key.ownedKey(replica))
	}
	return err == nil, err
}
