package core

import (
	"context"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// runLog is the owner's side of a run's log: the feed that cursors read, and
// the writing of it to the journal. The feed's lock guards it.
type runLog struct {
	feed
	run *run
	// clock is the time given to events. It is read anew for each burst, and never falls.
	clock     int64
	lastEvent int64
	// followers counts the other replicas that are waiting here. The last one left at followedAt.
	followers  int
	followedAt int64
	commits
	// changed is closed, if anyone waits, whenever something of the run has changed.
	changed chan struct{}
	// fence is the position at which this owner took the log over.
	fence uint64
	// folded is the outcome of the log before the window, while that is small.
	folded *outcome
}

func (l *runLog) tick() int64 {
	l.clock = max(l.clock, nowMillis())
	return l.clock
}

func (l *runLog) add(e *event.Event) {
	if l.stored == l.end() {
		l.unstoredSince = e.Time
	}
	if room := cap(l.window) - len(l.window); room < 256 && len(l.window) > 2*trimAt {
		l.window = slices.Grow(l.window, min(3*len(l.window), unstoredLimit)) // a flood: append's own steps would copy it many times
	}
	l.window = appendRecord(l.window, e)
	l.lastEvent = e.Time
	l.uncounted++
	if e.Kind > event.ToolEnd {
		l.run.track(e)
	}
}

// addOwn adds an event of the core's. No agent could replay it, so nobody sees it before it is stored.
func (l *runLog) addOwn(e *event.Event) {
	e.Time = l.tick()
	l.withhold()
	l.add(e)
}

// withhold keeps the next record, and those behind it, from all watchers until it is stored.
func (l *runLog) withhold() {
	l.withheld = append(l.withheld, l.end())
	l.commitBy(0)
}

// hasRoom is false while the agent has to wait for the store.
func (l *runLog) hasRoom() bool { return l.end()-l.stored <= unstoredLimit || !l.run.stage.isLive() }

func (l *runLog) isWatched() bool { return len(l.watchers) > 0 || l.followers > 0 }

func (l *runLog) unwatched() { l.run.unwatched() }

// abandon stops the writing for good.
func (l *runLog) abandon() {
	if l.broken = true; l.commitTimer != nil {
		l.commitTimer.Stop()
	}
}

func (l *runLog) broadcast() {
	if l.changed != nil {
		close(l.changed)
		l.changed = nil
	}
}

// await gives up the lock until a condition holds, and reports whether it does.
func (l *runLog) await(ctx context.Context, holds func() bool) bool {
	for !holds() {
		if l.broken || ctx.Err() != nil {
			return false
		}
		if l.changed == nil {
			l.changed = make(chan struct{})
		}
		changed := l.changed
		l.mu.Unlock()
		select {
		case <-changed:
		case <-ctx.Done():
		}
		l.mu.Lock()
	}
	return true
}

func (l *runLog) awaitFor(ctx context.Context, limit time.Duration, holds func() bool) bool {
	if holds() {
		return true
	}
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return l.await(ctx, holds)
}

// awaitStored waits for what has been logged so far. Its error is fit for the caller of a command.
func (l *runLog) awaitStored(ctx context.Context) error {
	if end := l.end(); !l.await(ctx, func() bool { return l.stored >= end }) {
		return unstored()
	}
	return nil
}
