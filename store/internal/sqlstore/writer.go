package sqlstore

import (
	"context"
	"errors"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// write is one call of the journal that changes something.
type write struct {
	key    string
	change statement
	// conditional makes it a conflict if the change touches no row.
	conditional bool
	// derived makes the statements that follow a change that was no conflict.
	derived func() []statement
	bytes   int
	erases  bool
	// append and position are set for a batch of a log.
	append   appendID
	position uint64
	// batched, if set, has the changes in place of this write.
	batched *batchedWrites

	// mu is held while the writer uses the caller's bytes.
	mu         sync.Mutex
	abandoned  bool
	conflicted bool
	done       chan error
}

// parts are the writes that have the changes. A repeated commit has none if the first got through.
func (w *write) parts() []*write {
	switch {
	case w.batched == nil:
		return []*write{w}
	case w.batched.committed:
		return nil
	}
	return w.batched.parts
}

// appendID is what a repeated Append has in common with the first.
type appendID struct {
	key      string
	after    uint64
	bytes    int
	checksum int64
}

// The bounds of one transaction. PostgreSQL takes a lock for each write.
const (
	groupWrites = 128
	groupBytes  = 1 << 20
)

// writer commits whatever writes are waiting, together, on one connection. It
// settles the fate of each transaction before it begins the next, so that a
// write is applied once although the connection breaks.
type writer struct {
	life   context.Context
	driver driver
	beat   time.Duration
	queue  chan *write
	health backend.Health
	// unreported holds the positions of batches that were stored after their callers had given up.
	unreported *lru.Cache[appendID, uint64]
}

func newWriter(life context.Context, driver driver, options Options) *writer {
	w := &writer{life: life, driver: driver, beat: options.beat, queue: make(chan *write, 4*groupWrites), health: backend.Health{Log: options.Logger}}
	w.unreported, _ = lru.New[appendID, uint64](1 << 16) // fails only for a size below 1
	return w
}

// apply runs statements that have no condition, in one transaction.
func (w *writer) apply(ctx context.Context, statements []statement) error {
	return w.submit(ctx, &write{change: statements[0], derived: func() []statement { return statements[1:] }, bytes: groupBytes})
}

// submit waits until the write is committed. If it gives up first, the write
// is either never tried or has been, and its bytes are no longer in use.
func (w *writer) submit(ctx context.Context, next *write) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := backend.Patiently(ctx)
	defer cancel()
	next.done = make(chan error, 1)
	for queue := w.queue; ; {
		select {
		case queue <- next:
			queue = nil
		case err := <-next.done:
			return err
		case <-ctx.Done():
			return next.abandon(errors.Join(ctx.Err(), w.health.Err()))
		case <-w.life.Done():
			return next.abandon(backend.ErrClosed)
		}
	}
}

func (w *write) abandon(reason error) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	if len(w.done) > 0 {
		return <-w.done
	}
	w.abandoned, w.change, w.derived = true, statement{}, nil
	return reason
}

func (w *writer) run() {
	beat := time.NewTicker(w.beat)
	defer beat.Stop()
	for {
		select {
		case first := <-w.queue:
			w.commit(w.gather(first))
		case <-beat.C:
			if err := w.driver.upkeep(w.life); errors.Is(err, errUnreachable) {
				w.reconnect(err)
			} else if w.life.Err() == nil {
				w.health.Set(err)
			}
		case <-w.life.Done():
			return
		}
	}
}

func (w *writer) gather(first *write) []*write {
	group := []*write{first}
	for size := first.bytes; len(w.queue) > 0 && len(group) < groupWrites && size < groupBytes; {
		next := <-w.queue
		group, size = append(group, next), size+next.bytes
	}
	return group
}

func (w *writer) commit(group []*write) {
	for w.life.Err() == nil {
		var err error
		group, err = w.attempt(group)
		switch {
		case errors.Is(err, errUnreachable):
			if !w.reconnect(err) {
				continue
			}
			err = nil
		case err != nil && len(group) > 1: // one write's trouble must stay its own
			for i := range group {
				w.commit(group[i : i+1])
			}
			return
		}
		for _, finished := range group {
			w.report(finished, err)
		}
		return
	}
}

// attempt tries the writes that are still wanted, and returns those.
func (w *writer) attempt(group []*write) (tried []*write, err error) {
	var t transaction
	for _, next := range group {
		next.mu.Lock()
		defer next.mu.Unlock()
		if next.abandoned {
			continue
		}
		tried, t.bytes, t.erases = append(tried, next), t.bytes+next.bytes, t.erases || next.erases
		for _, part := range next.parts() {
			t.keys, t.first = append(t.keys, part.key), append(t.first, part.change)
		}
	}
	if len(tried) == 0 {
		return nil, nil
	}
	t.then = func(changed []int64) (derived []statement, err error) {
		for _, next := range tried {
			for _, part := range next.parts() {
				if next.conflicted, changed = part.conditional && changed[0] == 0, changed[1:]; !next.conflicted {
					derived = append(derived, part.derived()...)
				} else if next.batched != nil {
					return nil, core.ErrConflict // its other parts must be undone
				}
			}
		}
		return derived, nil
	}
	return tried, w.driver.transact(w.life, &t)
}

// reconnect waits out an outage, and tells whether the transaction that it broke was committed.
func (w *writer) reconnect(cause error) (committed bool) {
	for wait := w.beat / 100; clock.Sleep(w.life, wait); wait = min(2*wait, w.beat/5) {
		w.health.Set(cause)
		if committed, cause = w.driver.reconnect(w.life); cause == nil {
			w.health.Set(nil)
			return committed
		}
	}
	return false
}

func (w *writer) report(finished *write, err error) {
	finished.mu.Lock()
	defer finished.mu.Unlock()
	if err == nil && finished.conflicted {
		position, repeated := w.unreported.Peek(finished.append)
		if finished.position = position; repeated {
			w.unreported.Remove(finished.append)
		} else {
			err = core.ErrConflict
		}
	}
	if err == nil && finished.batched != nil {
		finished.batched.committed = true
	}
	if err == nil && finished.abandoned && finished.position != 0 {
		w.unreported.Add(finished.append, finished.position)
	}
	finished.done <- err
}
