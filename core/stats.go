package core

import (
	"sync/atomic"
	"time"
)

// Stats is a replica's figures. The first four are of this moment; the others count from its start.
type Stats struct {
	Runs, Watchers int
	// Unstored is the bytes that wait for the journal, and Lag the age of the oldest.
	Unstored int64
	Lag      time.Duration
	// Events counts what was stored, and Dropped the frames that lagging clients lost.
	Events, Dropped        int64
	Malformed, Reconnects  int64
	Takeovers, StoreErrors int64
}

type counters struct {
	watchers, events, dropped, malformed, reconnects, takeovers, storeErrors atomic.Int64
}

// Stats reads the figures.
func (e *Engine) Stats() Stats {
	c := &e.counts
	stats := Stats{
		Watchers: int(c.watchers.Load()), Events: c.events.Load(), Dropped: c.dropped.Load(), Malformed: c.malformed.Load(),
		Reconnects: c.reconnects.Load(), Takeovers: c.takeovers.Load(), StoreErrors: c.storeErrors.Load(),
	}
	now := nowMillis()
	for _, r := range e.runs.all() {
		stats.Runs++
		r.log.mu.Lock()
		if unstored := r.log.end() - r.log.stored; unstored > 0 {
			stats.Unstored += unstored
			stats.Lag = max(stats.Lag, time.Duration(now-r.log.unstoredSince)*time.Millisecond)
		}
		r.log.mu.Unlock()
	}
	return stats
}
