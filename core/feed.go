package core

import (
	"math"
	"slices"
	"sync"

	"github.com/dragoman/dragoman/core/event"
)

// feed is a run's log as this replica has it, and the watchers that read it.
// The recent records are in memory; a watcher that is further back reads the journal.
type feed struct {
	mu sync.Mutex
	// window holds the records from the offset base on. The batch that ends at
	// base is at basePosition in the journal.
	window       []byte
	base         int64
	basePosition uint64
	// Records before stored are in the journal, the last batch at storedPosition.
	stored         int64
	storedPosition uint64
	// horizon is a time before which no further event will be stored.
	horizon int64
	// withheld holds the offsets of unstored records that nobody may see yet.
	withheld []int64
	// endingAt is the offset of the ending. It is shown once ended is true,
	// which is when the session is free.
	endingAt int64
	ended    bool
	// broken means that this replica can serve the run no further.
	broken  bool
	summary *recordedTurn
	// largestBatch is a size that no batch before base exceeds.
	largestBatch int

	// watchers is replaced, not changed, so that it can be read without the lock.
	watchers []*Watcher
	shaped   int
	// wasWatched is true from the first watcher on.
	wasWatched bool
	// source is told of needs under the lock. It is nil for a finished run.
	source source
}

type source interface {
	// commitBy asks for stored and horizon to catch up by a time.
	commitBy(millis int64)
	unwatched()
}

const (
	nowhere = math.MaxInt64
	// A window's stored part is let go past trimAt once all watchers have read
	// it, and past spillAt regardless.
	trimAt  = 8 << 10
	spillAt = 512 << 10
	// largestWindow is the most space that a window keeps for reuse.
	largestWindow = 4 << 20
)

func newFeed() feed { return feed{endingAt: nowhere} }

// storedFeed serves a finished run from the journal alone.
func storedFeed() *feed {
	return &feed{base: nowhere, stored: nowhere, horizon: nowhere, endingAt: nowhere, ended: true, largestBatch: unknownBatch}
}

func (f *feed) end() int64 { return f.base + int64(len(f.window)) }

// visible is the offset up to which a watcher may read.
func (f *feed) visible(shaped bool) int64 {
	limit := f.end()
	if shaped {
		limit = f.stored
	} else if len(f.withheld) > 0 {
		limit = f.withheld[0]
	}
	if !f.ended {
		limit = min(limit, f.endingAt)
	}
	return limit
}

func (f *feed) add(w *Watcher) {
	f.watchers, f.wasWatched = append(slices.Clip(f.watchers), w), true
	if w.view.Shaped {
		f.shaped++
	}
}

func (f *feed) remove(w *Watcher) {
	f.watchers = slices.DeleteFunc(slices.Clone(f.watchers), func(other *Watcher) bool { return other == w })
	if w.view.Shaped {
		f.shaped--
	}
	if len(f.watchers) == 0 && f.source != nil {
		f.source.unwatched()
	}
}

// wake lets each watcher send what is new. The caller does not hold the lock.
func (f *feed) wake() {
	f.mu.Lock()
	watchers := f.watchers
	f.mu.Unlock()
	for _, w := range watchers {
		w.wake()
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ended && cap(f.window) > largestWindow && f.stored == f.end() {
		f.dropStored() // stalled watchers would keep it
	}
}

// trim lets the stored part of the window go, and reuses its space. leaving, if set, sees that part.
func (f *feed) trim(leaving func(records []byte)) {
	size := f.stored - f.base
	if size < trimAt || f.endingAt != nowhere {
		return
	}
	if size < spillAt && slices.ContainsFunc(f.watchers, f.isBehind) {
		return
	}
	if leaving != nil {
		leaving(f.window[:size])
	}
	f.dropStored()
}

// isBehind reports whether a watcher has yet to read some of the window's stored part.
func (f *feed) isBehind(w *Watcher) bool { return f.base <= w.offset && w.offset < f.stored }

func (f *feed) dropStored() {
	for _, w := range f.watchers {
		if f.isBehind(w) {
			w.position = f.basePosition
		}
	}
	size := int(f.stored - f.base)
	if rest := f.window[size:]; cap(f.window) > min(4*max(len(f.window), trimAt), largestWindow) {
		f.window = append([]byte(nil), rest...)
	} else {
		f.window = f.window[:copy(f.window, rest)]
	}
	f.base, f.basePosition, f.largestBatch = f.stored, f.storedPosition, max(f.largestBatch, size)
}

// extend adds a stored batch, and reports whether it fits on. A new owner's
// fence voids whatever the last one sent beyond it and never stored.
func (f *feed) extend(b batch, position uint64) bool {
	if b.offset > f.end() {
		return false
	}
	if b.writer != "" && f.stored <= b.offset && b.offset < f.end() {
		f.window = f.window[:b.offset-f.base]
		for _, w := range f.watchers {
			w.void = w.void || w.offset > b.offset
		}
	}
	if b.end() > f.end() && !f.addRecords(b.records[f.end()-b.offset:]) {
		return false
	}
	f.storedUpTo(b.end(), position)
	return true
}

func (f *feed) storedUpTo(offset int64, position uint64) {
	if position > f.storedPosition {
		f.stored, f.storedPosition = offset, position
	}
}

// addRecords reports whether they are whole.
func (f *feed) addRecords(records []byte) bool {
	var e event.Event
	for len(records) > 0 {
		size := readRecord(records, &e)
		if size == 0 {
			return false
		}
		if e.Kind.Ends() {
			f.endingAt = f.end()
		}
		f.window, records = append(f.window, records[:size]...), records[size:]
	}
	return true
}

// fail cuts the watchers off, so that their clients resume elsewhere.
func (f *feed) fail() {
	f.mu.Lock()
	f.broken = true
	watchers := f.watchers
	f.mu.Unlock()
	for _, w := range watchers {
		w.abort()
	}
}
