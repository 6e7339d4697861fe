package core

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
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

// reaper takes up the runs of dead replicas, and those that this one left half made.
type reaper struct {
	engine *Engine
	// deposed is set when another replica has taken one of this one's runs.
	deposed atomic.Bool
	// inTouch is when this replica last knew that its runs were its own.
	inTouch atomic.Int64

	// mu guards the maps.
	mu       sync.Mutex
	doubts   map[scoped]struct{} // runs that a failed write may have left half made
	disowned map[scoped]bool     // those among them whose callers were told that the start failed
}

func (p *reaper) start(ctx context.Context) error {
	e := p.engine
	if err := p.enrol(ctx); err != nil {
		return err
	}
	unsubscribe, err := e.cluster.Subscribe(deposedTopic(e.self), func([]byte) { p.deposed.Store(true) })
	if err == nil {
		p.inTouch.Store(nowMillis())
		e.spawn(func() {
			defer unsubscribe()
			p.reapForever()
		})
	}
	return err
}

func (p *reaper) enrol(ctx context.Context) error {
	return p.engine.mark(ctx, Key{spaceReplica, p.engine.self})
}

// doubt has the reaper look at one of this replica's index entries.
func (p *reaper) doubt(run scoped) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.doubts[run] = struct{}{}
}

// setDisowned returns the earlier setting.
func (p *reaper) setDisowned(run scoped, disowned bool) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	was := p.disowned[run]
	if delete(p.disowned, run); disowned {
		p.disowned[run] = true
	}
	return was
}

// reapForever goes round, so that no run waits for a client to come by.
func (p *reaper) reapForever() {
	e := p.engine
	for {
		ctx, cancel := context.WithTimeout(e.ctx, 2*storeTimeout)
		err := errors.Join(p.reapOthers(ctx), p.reapOwn(ctx))
		if p.deposed.Swap(false) || p.isOutOfTouch(nowMillis()) {
			err = errors.Join(err, p.checkOwnership(ctx))
		}
		cancel()
		if err == nil || isVerdict(err) {
			p.inTouch.Store(nowMillis())
		} else {
			e.storeFailed(err)
		}
		if !clock.Sleep(e.ctx, reapEvery) {
			return
		}
	}
}

// isOutOfTouch reports whether this replica's runs may have another owner by now.
func (p *reaper) isOutOfTouch(now int64) bool {
	return now-p.inTouch.Load() > outOfTouch.Milliseconds()
}

func deposedTopic(replica string) Key { return Key{"deposed", replica} }

// checkOwnership gives up the runs that were taken over while this replica was
// away. A run that appends finds that out by itself; an idle one would not.
func (p *reaper) checkOwnership(ctx context.Context) error {
	e := p.engine
	for _, r := range e.runs.all() {
		session, err := e.loadSession(ctx, r.doc.sessionKey())
		if err != nil {
			p.deposed.Store(true)
			return err
		}
		r.locked(func() {
			if !session.isDriving(r.doc.ID, e.self) && r.stage.isLive() {
				r.giveUp()
			}
		})
	}
	return nil
}

func (p *reaper) reapOthers(ctx context.Context) error {
	e := p.engine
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
			err = errors.Join(err, p.reapReplica(ctx, name))
		}
	}
	if !enrolled { // taken for dead during a long pause
		err = errors.Join(err, p.enrol(ctx))
	}
	return err
}

func (p *reaper) reapReplica(ctx context.Context, name string) error {
	entries, err := p.engine.journal.List(ctx, Key{spaceOwned, name})
	if err != nil {
		return err
	}
	if len(entries) == 0 {
		return p.engine.journal.Delete(ctx, Key{spaceReplica, name})
	}
	failures := make([]error, len(entries))
	slots := make(chan struct{}, reapAtOnce)
	var reaping sync.WaitGroup
	for i, entry := range entries {
		slots <- struct{}{}
		reaping.Go(func() {
			_, failures[i] = p.reap(ctx, scopedAt(entry), name)
			<-slots
		})
	}
	reaping.Wait()
	if i := slices.IndexFunc(failures, func(err error) bool { return err != nil }); i >= 0 {
		return failures[i]
	}
	return nil
}

func (p *reaper) reapOwn(ctx context.Context) (err error) {
	p.mu.Lock()
	doubts := slices.Collect(maps.Keys(p.doubts))
	clear(p.doubts)
	p.mu.Unlock()
	for _, key := range doubts {
		settled := false
		if err == nil {
			settled, err = p.reap(ctx, key, p.engine.self)
		}
		if errors.Is(err, ErrDamaged) {
			p.engine.noisyLog.Error().Str("run", key.id).Err(err).Msg("cannot take up a run")
			err = nil
		}
		if settled {
			p.setDisowned(key, false)
		} else {
			p.doubt(key)
		}
	}
	return err
}

// reap settles one index entry of a replica that is not driving that run: the
// run is adopted, or was never admitted, or needs nothing.
func (p *reaper) reap(ctx context.Context, key scoped, replica string) (settled bool, err error) {
	e := p.engine
	release, err := e.claims.lock(ctx, key)
	if err != nil {
		return false, err
	}
	at, err := e.router.locate(ctx, key)
	switch {
	case at.run != nil && replica == e.self:
		release()
		return true, nil
	case err == nil && at.info.State == StateRunning && at.info.Alias == "" && at.owner == replica:
		release()
		return false, p.adopt(ctx, key, replica)
	case errors.Is(err, ErrNotFound):
		// Another replica may be admitting a run of the same id at this moment.
		young := false
		err = e.deleter.deleteRun(ctx, key, func(doc *runDoc) bool {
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
