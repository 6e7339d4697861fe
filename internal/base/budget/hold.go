package budget

import (
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
)

// Hold is one holder's part of a budget. It is goroutine-safe. A nil Hold counts nothing and never waits.
type Hold struct {
	budget  *Budget
	account accountKey
	key     any // if it is shared

	// These belong to the budget's lock.
	size    int64
	holders int
}

// Hold returns an empty hold. The owner is a user, or empty for everyone. Close it.
func (b *Budget) Hold(use Use, owner string) *Hold {
	return &Hold{budget: b, account: accountKey{use, owner}, holders: 1}
}

// SharedHold is Hold for bytes that several holders have in common: all who
// name the same key get the same hold. Each closes it exactly once.
func (b *Budget) SharedHold(use Use, owner string, key any) *Hold {
	b.mu.Lock()
	defer b.mu.Unlock()
	h := b.shared[key]
	if h == nil {
		h = &Hold{budget: b, account: accountKey{use, owner}, key: key}
		b.shared[key] = h
	}
	h.holders++
	return h
}

func (h *Hold) closed() bool { return h.holders == 0 }

// TrySet is Set without the wait, and reports whether there was room.
func (h *Hold) TrySet(size int) bool {
	if h == nil {
		return true
	}
	h.budget.mu.Lock()
	defer h.budget.mu.Unlock()
	return h.trySet(int64(size))
}

func (h *Hold) trySet(size int64) bool {
	shrinks := size < h.size
	if h.closed() || !h.budget.grant(h, size) {
		return size == 0
	}
	if shrinks {
		h.budget.serveWaiters()
	}
	return true
}

// Set makes the hold size bytes large. Shrinking never waits or fails. Growing
// waits for room, and fails with [ErrFull], [ErrClosed] or the context's cause.
func (h *Hold) Set(ctx context.Context, size int) error {
	if h.TrySet(size) {
		return nil
	}
	b, w := h.budget, &waiter{h, int64(size), make(chan error, 1)}
	if h.account.use == Requests {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, Patience, ErrFull)
		defer cancel()
	}
	b.mu.Lock()
	b.waiters = append(b.waiters, w)
	b.serveWaiters()
	b.mu.Unlock()
	select {
	case err := <-w.done:
		return err
	case <-ctx.Done():
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	at := slices.Index(b.waiters, w)
	if at < 0 {
		return <-w.done
	}
	b.waiters = slices.Delete(b.waiters, at, at+1)
	return context.Cause(ctx)
}

// Force adds bytes that are in memory already, room or not, so that others wait for them.
func (h *Hold) Force(size int) {
	b := h.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if !h.closed() {
		b.resize(h, cmp.Or(b.accounts[h.account], &account{}), h.size+int64(size))
	}
}

// Close gives everything back for good, and interrupts Set.
func (h *Hold) Close() {
	if h == nil {
		return
	}
	b := h.budget
	b.mu.Lock()
	defer b.mu.Unlock()
	if h.closed() {
		return
	}
	if h.holders--; h.closed() {
		delete(b.shared, h.key)
		b.grant(h, 0)
		b.serveWaiters()
	}
}

// ErrTooLarge reports input past the limit of [Hold.ReadAll].
var ErrTooLarge = errors.New("the input is larger than its limit")

// ReadAll reads r to its end, which must come within limit bytes. The hold
// grows only as bytes arrive, so a slow sender holds little. At the end it is
// set to copies times their number, for what the caller makes of them.
func (h *Hold) ReadAll(ctx context.Context, r io.Reader, limit, copies int) ([]byte, error) {
	const first = 512
	var data []byte
	for {
		if len(data) == cap(data) {
			size := max(2*len(data), first)
			if size >= limit {
				size = limit + 1 // one more shows whether the end comes in time
			}
			if len(data) > Small {
				if err := h.Set(ctx, size); err != nil {
					return nil, err
				}
			}
			data = append(make([]byte, 0, size), data...)
		}
		n, err := r.Read(data[len(data):cap(data)])
		switch data = data[:len(data)+n]; {
		case len(data) > limit:
			return nil, ErrTooLarge
		case err == nil:
		case err != io.EOF: // a wrapped EOF is input that was cut short
			return nil, err
		case len(data) > Small:
			return data, h.Set(ctx, cap(data)+(copies-1)*len(data))
		default:
			return data, nil
		}
	}
}
