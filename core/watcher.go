package core

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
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
	// stopWaiting, if set, interrupts a wait for memory.
	stopWaiting context.CancelFunc

	hasSummary bool
	// backlog holds records from offset on that were read from the journal.
	backlog []byte
	// reading covers what was just read from the store, until it is encoded or trimmed to a backlog.
	reading *budget.Hold
	output  largeOutput
	projection
	engine *Engine
	// workFunc is work, which begins with firstNeed. A go statement with arguments would allocate.
	workFunc  func()
	firstNeed need
}

var eventPool scratch.Pool[event.Event]

// need is what keeps a watcher from going on.
type need uint8

const (
	needEvents need = iota
	needFlush
	needJournal
	needSummary
	needMemory
	needClosing
	// needAbort follows a panic, or a Stop.
	needAbort
)

// flushAt bounds what a watcher encodes in one hold of the lock, and so what its client buffers.
const flushAt = 64 << 10

// Watch sends a run to a client, from [Engine.Run] or [Engine.Start]. It does
// not block. Call [Watcher.Stop] when the client has gone.
func (e *Engine) Watch(info RunInfo, view View, client Client) *Watcher {
	w := &Watcher{engine: e, projection: projection{view: view, info: info, client: client}}
	w.workFunc = w.work
	ready := w.contained(w.reset)
	w.working = !ready // so that nobody uses the missing encoder
	w.lastSent.Store(view.After)
	e.counts.watchers.Add(1)
	if broken := e.feeds.attach(w); broken || !ready {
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
	if w.stopped = true; w.stopWaiting != nil {
		w.stopWaiting()
	}
	w.feed.remove(w)
	w.engine.counts.watchers.Add(-1)
	return true
}

func (w *Watcher) abort() { w.end(false) }

func (w *Watcher) end(complete bool) {
	tell := w.client.Abort
	if w.view.OnEnd != nil {
		tell = func() { w.view.OnEnd(complete) }
	} else if complete {
		tell = w.client.Close
	}
	if w.stop() && !w.contained(tell) {
		w.contained(w.client.Abort)
	}
}

// contained runs code of the client's dialect or connection, and reports false
// if that panicked. The goroutine may be the run's, or one that all runs share.
func (w *Watcher) contained(call func()) (returned bool) {
	defer func() {
		if cause := recover(); cause != nil {
			w.engine.log.Error().Str("run", w.info.ID).Str("panic", fmt.Sprint(cause)).Bytes("stack", debug.Stack()).Msg("a client's stream panicked")
		}
	}()
	call()
	return true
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
		flushed := false
		if !w.contained(func() { flushed = w.client.TryFlush() }) {
			go w.abort()
			return
		}
		if flushed {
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
	w.firstNeed = next
	go w.workFunc()
}

// advance encodes what memory holds. The caller holds the feed's lock.
func (w *Watcher) advance() need {
	next := needAbort
	w.contained(func() { next = w.takeWindow() })
	return next
}

func (w *Watcher) takeWindow() need {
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
	e := eventPool.Take()
	defer func() { eventPool.Give(e.Reset(0)) }() // or the pool would keep the records alive
	for size < len(records) && next == needEvents {
		n := readRecord(records[size:], e)
		if n == 0 {
			return size, needJournal
		}
		outputSize, summarized := n, e.Kind.Ends() && w.view.Summary
		if summarized && !w.hasSummary {
			next = needSummary
			break
		} else if summarized {
			outputSize += sizeOfMessages(w.run.Summary.Earlier) + sizeOfMessages(w.run.Summary.Turn)
		}
		large := outputSize > budget.Small
		if large && !w.tryReserve(w.offset+int64(size), outputSize) {
			if next = needMemory; summarized {
				w.forgetSummary()
			}
			break
		}
		w.take(e)
		size += n
		if summarized && large {
			w.forgetSummary()
		}
		if w.closed {
			next = needClosing
		} else if large || w.unflushed >= flushAt {
			next = needFlush
		}
	}
	w.lastSent.Store(max(w.sent, w.view.After))
	return size, next
}
