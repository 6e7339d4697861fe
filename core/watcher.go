package core

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/scratch"
)

// Watcher is one client's cursor in a run's log.
//
// It has no goroutine while its client keeps up: whoever adds to the log
// encodes for it and makes one write that cannot block. Only a watcher that
// has to wait, for its client or for the journal, gets a goroutine, and that
// one alone uses the projection while working is true.
type Watcher struct {
	feed     *feed
	lastSent atomic.Int64
	blocked  time.Duration

	// These belong to the feed's lock.
	offset           int64
	position         uint64 // in the journal, of a batch that ends at or before offset
	joinedAt         int64
	working, stopped bool
	// void is true if the watcher has read records that were lost with their owner.
	void bool

	hasSummary bool
	projection
	engine   *Engine
	workFunc func()
}

var spareEvents scratch.Pool[event.Event]

// need is what keeps a watcher from going on.
type need uint8

const (
	needEvents need = iota
	needFlush
	needJournal
	needSummary
	needClosing
)

const (
	// flushAt bounds what a watcher encodes in one hold of the lock, and so what its client buffers.
	flushAt = 64 << 10
	// readAhead bounds what a watcher takes from the journal at once.
	readAhead = 256 << 10
)

// Watch sends a run to a client, from [Engine.Run] or [Engine.Start]. It does
// not block. Call [Watcher.Stop] when the client has gone.
func (e *Engine) Watch(info RunInfo, view View, client Client) *Watcher {
	w := &Watcher{engine: e, projection: projection{view: view, info: info, client: client}}
	w.workFunc = w.work
	w.reset()
	w.lastSent.Store(view.After)
	e.counts.watchers.Add(1)
	if broken := e.attach(w); broken {
		go w.abort()
	} else {
		w.wake()
	}
	return w
}

// join adds a watcher to a feed, and reports whether that is broken.
func (f *feed) join(w *Watcher) (broken bool) {
	f.mu.Lock()
	defer f.mu.Unlock()
	w.feed, w.joinedAt = f, f.end()
	if f.ended || f.end() == 0 && w.view.After > 0 {
		w.joinedAt = nowhere // a replay has no live edge to lag behind
	}
	f.add(w)
	return f.broken
}

// Sent is the sequence number of the last frame handed to the client.
func (w *Watcher) Sent() int64 { return w.lastSent.Load() }

// Stop ends the watch and leaves the client as it is.
func (w *Watcher) Stop() { w.stop() }

func (w *Watcher) stop() (first bool) {
	w.feed.mu.Lock()
	defer w.feed.mu.Unlock()
	if w.stopped {
		return false
	}
	w.stopped = true
	w.feed.remove(w)
	w.engine.counts.watchers.Add(-1)
	return true
}

func (w *Watcher) abort() { w.end(false) }

func (w *Watcher) end(complete bool) {
	switch {
	case !w.stop():
	case w.view.OnEnd != nil:
		w.view.OnEnd(complete)
	case complete:
		w.client.Close()
	default:
		w.client.Abort()
	}
}

func (w *Watcher) wake() {
	f := w.feed
	f.mu.Lock()
	if w.working || w.stopped {
		f.mu.Unlock()
		return
	}
	next := w.advance()
	if next == needEvents && w.unflushed == 0 {
		f.mu.Unlock()
		return
	}
	w.unflushed, w.working = 0, next != needEvents
	f.mu.Unlock()
	if next == needEvents {
		if w.client.TryFlush() {
			return
		}
		f.mu.Lock()
		taken := w.working
		w.working = true
		f.mu.Unlock()
		if taken {
			return
		}
	}
	go w.workFunc()
}

// advance encodes what memory holds. The caller holds the feed's lock.
func (w *Watcher) advance() need {
	f := w.feed
	if w.void { // it resumes, as its client would
		w.void, w.view.After, w.offset, w.position = false, max(w.sent, w.view.After), 0, 0
		w.reset()
	}
	if w.blocked > 0 && !w.closed {
		w.setLag(w.blocked, f.end()-max(w.offset, w.joinedAt))
	}
	switch {
	case w.closed:
		return needClosing
	case w.offset < f.base:
		return needJournal
	}
	limit := max(f.visible(w.view.Shaped), w.offset)
	size, next := w.takeRecords(f.window[w.offset-f.base : limit-f.base])
	if w.offset += int64(size); next != needEvents {
		return next
	}
	if w.view.Shaped && w.offset == f.stored {
		w.shaper.reach(f.horizon)
		w.lastSent.Store(max(w.sent, w.view.After))
	}
	if w.view.Snapshot && w.offset >= w.joinedAt {
		return needClosing
	}
	// Just before a stored ending no commit can help, and asking for one would spin.
	if w.view.Shaped && f.source != nil && (f.stored < f.end() || w.shaper.count > 0 && w.offset == f.stored) {
		f.source.commitBy(w.shaper.until)
	}
	return needEvents
}

// takeRecords returns the size of those that it has encoded, and why it stopped.
func (w *Watcher) takeRecords(records []byte) (size int, next need) {
	e := spareEvents.Take()
	defer spareEvents.Give(e)
	for size < len(records) && next == needEvents {
		n := readRecord(records[size:], e)
		if n == 0 {
			return size, needJournal
		}
		if e.Kind.Ends() && w.view.Summary && !w.hasSummary {
			next = needSummary
			break
		}
		w.take(e)
		size += n
		if w.closed {
			next = needClosing
		} else if w.unflushed >= flushAt {
			next = needFlush
		}
	}
	w.lastSent.Store(max(w.sent, w.view.After))
	return size, next
}

func (w *Watcher) work() {
	f := w.feed
	for w.flush() {
		f.mu.Lock()
		if w.stopped {
			f.mu.Unlock()
			return
		}
		next := w.advance()
		if next == needEvents && w.unflushed == 0 {
			w.working, w.blocked = false, 0
			w.setLag(0, 0)
			f.mu.Unlock()
			return
		}
		f.mu.Unlock()
		var err error
		switch next {
		case needJournal:
			err = w.readJournal()
		case needSummary:
			err = w.loadSummary()
		case needClosing:
			if !w.restartForEnding() {
				w.engine.counts.dropped.Add(w.dropped)
				w.end(w.flush())
				return
			}
		}
		if err != nil {
			if !isVerdict(err) {
				w.engine.storeFailed(err)
			}
			break
		}
	}
	w.abort()
}

func (w *Watcher) flush() bool {
	began := time.Now()
	err := w.client.Flush()
	w.blocked += time.Since(began)
	w.unflushed = 0
	return err == nil
}

// restartForEnding encodes the log again for a cursor that proved to be past the ending.
func (w *Watcher) restartForEnding() bool {
	if !w.sawEnding || w.renumber || w.run.Seq >= w.view.After {
		return false
	}
	w.feed.mu.Lock()
	defer w.feed.mu.Unlock()
	w.renumber, w.offset, w.position = true, 0, 0
	w.reset()
	return true
}

func (w *Watcher) loadSummary() error {
	w.feed.mu.Lock()
	known := w.feed.summary
	w.feed.mu.Unlock()
	if w.hasSummary = true; known != nil {
		w.run.Summary = *known
		return nil
	}
	ctx, cancel := context.WithTimeout(w.engine.ctx, storeTimeout)
	defer cancel()
	var err error
	w.run.Summary, err = w.engine.summary(ctx, &w.info)
	return err
}

// readJournal encodes some of what lies before the feed's window.
func (w *Watcher) readJournal() error {
	f := w.feed
	f.mu.Lock()
	offset, position, base, end := w.offset, w.position, f.base, f.end()
	f.mu.Unlock()
	var batches []batch
	ctx, cancel := context.WithTimeout(w.engine.ctx, storeTimeout)
	defer cancel()
	err := w.engine.readLog(ctx, w.info.key(), position, func(b batch, at uint64) bool {
		if b.end() > base {
			return false
		}
		if position = at; b.end() > offset {
			batches = append(batches, b)
		}
		return b.end() < base && b.end()-offset < readAhead
	})
	if err == nil && len(batches) == 0 {
		err = ErrNotFound // deleted meanwhile
	}
	for _, b := range batches {
		if err == nil && !w.closed {
			offset, err = w.takeBatch(b, offset, end)
		}
	}
	f.mu.Lock()
	w.offset, w.position = offset, position
	f.mu.Unlock()
	return err
}

func (w *Watcher) takeBatch(b batch, offset, liveEnd int64) (int64, error) {
	if b.offset > offset {
		return offset, errDamaged
	}
	for offset < b.end() && !w.closed {
		w.setLag(w.blocked, liveEnd-max(offset, w.joinedAt))
		size, next := w.takeRecords(b.records[offset-b.offset:])
		offset += int64(size)
		switch next {
		case needJournal:
			return offset, errDamaged
		case needSummary:
			if err := w.loadSummary(); err != nil {
				return offset, err
			}
		case needFlush:
			if !w.flush() {
				return offset, refuse(CodeNotRunning, "the client has gone")
			}
		}
	}
	return offset, nil
}
