package core

import (
	"context"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
)

// This file says what the core holds of the process's memory budget.

const (
	// readCopies are the store's, the batch, the frame and its framing, and their garbage.
	readCopies = 6
	// unknownBatch is the size assumed for what has not been seen yet.
	unknownBatch = 4 << 20
	// settleCopies are the log, its text, the messages, their JSON and the store's.
	settleCopies = 5
	// largeRun is the size from which a run's request and its settling count.
	largeRun = 1 << 20
)

// largeOutput covers the frames of one large record until the client has taken them.
type largeOutput struct {
	hold    *budget.Hold
	key     outputKey
	size    int
	encoded bool
}

// outputKey is the same for watchers that make the same frames. Connections keep those only once.
type outputKey struct {
	run         scoped
	offset, seq int64
	copier      *Watcher
}

// copier is a [Client] that does not share the frames that wait in it.
type copier interface{ FrameCopies() int }

func (o *largeOutput) release() {
	o.hold.Close()
	*o = largeOutput{}
}

// tryReserve reports whether there is room for the frames of the record at an offset.
func (w *Watcher) tryReserve(offset int64, size int) bool {
	o, key := &w.output, outputKey{run: w.info.key(), offset: offset, seq: w.run.Seq}
	if client, ok := w.client.(copier); ok {
		key.copier, size = w, size*client.FrameCopies()
	}
	if o.key != key {
		o.release()
		o.key, o.hold = key, budget.Process.SharedHold(budget.Responses, ownerOf(w.info.Principal), key)
	}
	o.size, o.encoded = size, o.hold.TrySet(size)
	return o.encoded
}

// holdForReading waits for room to read a value of some size from the store.
func (w *Watcher) holdForReading(size int) error {
	if size <= readAhead {
		return nil
	}
	w.reading = budget.Process.Hold(budget.Replays, "")
	return w.awaitMemory(w.reading, size*readCopies)
}

func (w *Watcher) endReading() {
	w.reading.Close()
	w.reading = nil
}

func (w *Watcher) awaitMemory(hold *budget.Hold, size int) error {
	ctx, cancel := context.WithCancel(w.engine.ctx)
	defer cancel()
	w.feed.mu.Lock()
	if w.stopWaiting = cancel; w.stopped {
		cancel()
	}
	w.feed.mu.Unlock()
	return hold.Set(ctx, size)
}

// holdRequest counts a large request, which stays in memory while its run lives.
func holdRequest(who Principal, request *Request) *budget.Hold {
	size := sizeOfRequest(request)
	if size < largeRun {
		return nil
	}
	hold := budget.Process.Hold(budget.Requests, ownerOf(who))
	hold.Force(size)
	return hold
}

// holdForSettling waits for room to turn a run's request and log into messages.
func holdForSettling(ctx context.Context, logSize int64, request *Request) *budget.Hold {
	size := int(logSize) + sizeOfRequest(request)
	if size < largeRun {
		return nil
	}
	hold := budget.Process.Hold(budget.Storing, "")
	_ = hold.Set(ctx, size*settleCopies) // fails only with ctx, and then so does the settling
	return hold
}

func ownerOf(who Principal) string { return budget.User(who.Tenant, who.User) }

func sizeOfRequest(r *Request) int {
	if r == nil {
		return 0
	}
	size := len(r.Prompt) + len(r.State) + len(r.Extra) + sizeOfMessages(r.History) + sizeOfMessages(r.Input)
	for _, file := range r.Files {
		size += file.Size
	}
	return size
}

func sizeOfMessages(messages []event.Message) (size int) {
	for i := range messages {
		m := &messages[i]
		size += len(m.Text) + len(m.Reasoning) + len(m.Raw)
		for _, call := range m.Calls {
			size += len(call.Args)
		}
	}
	return size
}
