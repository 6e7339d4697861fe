package core

import (
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// work runs on the watcher's own goroutine, until it has caught up or ended.
func (w *Watcher) work() {
	idle := false
	if w.contained(func() { idle = w.catchUp(w.firstNeed) }); !idle {
		w.endReading()
		w.output.release()
		w.abort()
	}
}

func (w *Watcher) catchUp(next need) (idle bool) {
	for next != needAbort && w.flush() {
		var err error
		switch next {
		case needJournal:
			err = w.readJournal()
		case needSummary:
			err = w.loadSummary()
		case needMemory:
			err = w.awaitMemory(w.output.hold, w.output.size)
		case needClosing:
			if !w.restartForEnding() {
				w.engine.counts.dropped.Add(w.dropped)
				w.end(true)
				return false
			}
		}
		if err != nil {
			if !isVerdict(err) && !errors.Is(err, context.Canceled) {
				w.engine.storeFailed(err)
			}
			return false
		}
		if next, idle = w.step(); idle {
			return true
		}
		w.endReading()
	}
	return false
}

// step encodes what is next. If there is nothing, it hands the watcher back to those who wake it.
func (w *Watcher) step() (next need, idle bool) {
	if len(w.backlog) > 0 && !w.closed {
		return w.takeBacklog(), false
	}
	w.feed.mu.Lock()
	defer w.feed.mu.Unlock()
	if w.stopped {
		return needAbort, false
	}
	next = w.advance()
	if idle = next == needEvents && w.unflushed == 0; idle {
		w.working, w.blocked = false, 0
		w.setLag(0, 0)
		w.endReading()
		w.output.release()
	}
	return next, idle
}

func (w *Watcher) flush() bool {
	began := time.Now()
	err := w.client.Flush()
	w.blocked += time.Since(began)
	if w.unflushed = 0; w.output.encoded {
		w.output.release()
	}
	return err == nil
}

// restartForEnding encodes the log again for a cursor that proved to be past the ending.
func (w *Watcher) restartForEnding() bool {
	if !w.sawEnding || w.renumber || w.run.Seq >= w.view.After {
		return false
	}
	w.feed.mu.Lock()
	defer w.feed.mu.Unlock()
	w.renumber, w.offset, w.position, w.backlog = true, 0, 0, nil
	w.reset()
	return true
}

func (w *Watcher) loadSummary() error {
	w.feed.mu.Lock()
	known := w.feed.summary
	w.feed.mu.Unlock()
	if w.hasSummary = true; known != nil && (known.whole || w.view.TurnOnly) {
		w.run.Summary = known.summary
		return nil
	}
	if err := w.holdForReading(unknownBatch); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(w.engine.ctx, storeTimeout)
	defer cancel()
	var err error
	w.run.Summary, err = w.engine.summary(ctx, &w.info, w.view.TurnOnly)
	return err
}

// forgetSummary keeps a watcher that waits from holding the whole conversation.
func (w *Watcher) forgetSummary() { w.run.Summary, w.hasSummary = event.Summary{}, false }
