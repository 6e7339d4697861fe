package core

import (
	"bytes"
	"context"

	"github.com/dragoman/dragoman/core/event"
)

const (
	// readAhead is how much a watcher takes from the journal before it stops at the end of a batch.
	readAhead = 256 << 10
	// largestBacklog bounds what a watcher keeps of the journal while its client is slow.
	largestBacklog = 1280 << 10
)

// readJournal fills the backlog with some of what lies before the feed's window.
func (w *Watcher) readJournal() error {
	f := w.feed
	f.mu.Lock()
	offset, position, base, largest := w.offset, w.position, f.base, f.largestBatch
	f.mu.Unlock()
	if len(w.backlog) > 0 || offset >= base {
		return ErrDamaged // what memory holds could not be read
	}
	if err := w.holdForReading(largest); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(w.engine.ctx, storeTimeout)
	defer cancel()
	var damage error
	err := w.engine.readLog(ctx, w.info.key(), position, func(b batch, at uint64) bool {
		next := offset + int64(len(w.backlog))
		switch {
		case b.end() > base:
			return false
		case b.offset > next:
			damage = ErrDamaged
			return false
		case b.end() > next && !w.addBacklog(b.records, int(next-b.offset)):
			return false
		}
		position = at
		return b.end() < base && len(w.backlog) < readAhead
	})
	switch {
	case err != nil:
		return err
	case damage != nil:
		return damage
	case len(w.backlog) == 0:
		return ErrNotFound // deleted meanwhile
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	w.position = position
	return nil
}

// addBacklog takes a batch's records from an offset on, and reports whether it took them all.
func (w *Watcher) addBacklog(batch []byte, from int) bool {
	records := batch[from:]
	switch {
	case len(w.backlog) > 0 && len(w.backlog)+len(records) > largestBacklog:
		return false
	case len(w.backlog) == 0 && len(batch) <= largestBacklog:
		w.backlog = records[:len(records):len(records)]
		return true
	case len(records) <= largestBacklog:
		w.backlog = append(w.backlog, records...)
		return true
	}
	var e event.Event
	size := readRecord(records, &e)
	if size == 0 || size > largestBacklog {
		w.backlog = records[:max(size, 1)] // if damaged, that shows when it is read
		return false
	}
	for n := size; n > 0 && size <= largestBacklog; size += n {
		from, n = size, readRecord(records[size:], &e)
	}
	w.backlog = bytes.Clone(records[:from])
	return false
}

// takeBacklog encodes some of the backlog, without the feed's lock.
func (w *Watcher) takeBacklog() need {
	f := w.feed
	f.mu.Lock()
	stopped := w.stopped
	w.setLag(w.blocked, f.end()-max(w.offset, w.joinedAt))
	f.mu.Unlock()
	if stopped {
		return needAbort
	}
	size, next := w.takeRecords(w.backlog)
	if w.backlog = w.backlog[size:]; len(w.backlog) == 0 || len(w.backlog) > largestBacklog && next != needJournal {
		w.backlog = nil // a huge record that has to wait is read again
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	w.offset += int64(size)
	return next
}
