// Package budget bounds the memory that large bodies and frames hold at one time.
//
// Whoever is about to keep many bytes sets a [Hold] to their size, copies
// included, and waits if there is no room. Holds add up in accounts, one for
// each use and owner, and an account gets only a share of the limit.
//
// Holds grow as input arrives, so all of an account's could wait for each
// other. Therefore one hold at a time may overdraw its account. That also lets
// in a message that is larger than a share.
package budget

import (
	"errors"
	"math"
	"slices"
	"strconv"
	"sync"
	"time"
)

// Small is the size up to which a body or frame needs no hold, and so always passes.
const Small = 64 << 10

// DecodedSize estimates the Go values that JSON becomes, beside their text. For
// a list of empty objects that is far more than the JSON itself.
func DecodedSize(objects, values int) int { return 256*objects + 24*values }

// Patience is how long a hold for [Requests] waits.
const Patience = 3 * time.Second

// Errors of [Hold.Set].
var (
	ErrFull   = errors.New("the server has no room for more large messages now (limits.memory)")
	ErrClosed = errors.New("the stream was closed while it waited for memory")
)

// Use is what memory is held for. Keeping uses apart keeps a slow client from delaying an agent.
type Use uint8

const (
	// Requests is what clients send. It alone gives up waiting.
	Requests Use = iota
	// Responses is what waits for clients to read it. Do not wait for more while holding some.
	Responses
	// Frames is what is arriving from agents.
	Frames
	// Storing is the copies made on the way to the store, and Replays those on
	// the way back. While holding either, wait for nothing but the store.
	Storing
	Replays
)

// User is the owner name of a tenant's user.
func User(tenant, user string) string { return strconv.Quote(tenant) + user }

// Process is the budget of the whole process. It has no limit until one is set.
var Process = New(math.MaxInt64)

// Budget is goroutine-safe.
type Budget struct {
	mu          sync.Mutex
	limit, used int64
	accounts    map[accountKey]*account
	shared      map[any]*Hold
	waiters     []*waiter // oldest first
}

type accountKey struct {
	use   Use
	owner string
}

// account exists while it holds something.
type account struct {
	used        int64
	overdrawing *Hold
}

type waiter struct {
	hold *Hold
	size int64
	done chan error
}

// New returns a budget of limit bytes.
func New(limit int64) *Budget {
	return &Budget{limit: limit, accounts: map[accountKey]*account{}, shared: map[any]*Hold{}}
}

// SetLimit changes the limit. What is held stays.
func (b *Budget) SetLimit(limit int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.limit = limit
	b.serveWaiters()
}

// Stats is a budget's state at one moment.
type Stats struct {
	Limit, Used int64
	Waiting     int
}

// Stats reads the figures.
func (b *Budget) Stats() Stats {
	b.mu.Lock()
	defer b.mu.Unlock()
	return Stats{b.limit, b.used, len(b.waiters)}
}

// share is half for the input of all agents or all nameless callers, and otherwise a quarter.
func (b *Budget) share(key accountKey) int64 {
	if key.owner == "" && key.use <= Frames {
		return b.limit / 2
	}
	return b.limit / 4
}

// grant resizes a hold if there is room.
func (b *Budget) grant(h *Hold, size int64) bool {
	more, a := size-h.size, b.accounts[h.account]
	if a == nil {
		a = &account{}
	}
	if share := b.share(h.account); more > 0 && (a.used+more > share || b.used+more > b.limit) {
		if !b.mayOverdraw(h, a, more) {
			return false
		}
		a.overdrawing = h
	}
	b.resize(h, a, size)
	return true
}

func (b *Budget) mayOverdraw(h *Hold, a *account, more int64) bool {
	switch use := h.account.use; {
	case a.overdrawing != nil && a.overdrawing != h:
		return false
	case use >= Frames:
		return true // runs must be able to end, whatever clients hold
	case a.used-h.size > b.share(h.account):
		return false // overdrawn by Force
	}
	return b.used+more <= b.limit || b.used == a.used
}

func (b *Budget) resize(h *Hold, a *account, size int64) {
	shrinks := size < h.size
	b.used, a.used, h.size = b.used+size-h.size, a.used+size-h.size, size
	if a.overdrawing == h && shrinks && (size == 0 || a.used <= b.share(h.account) && b.used <= b.limit) {
		a.overdrawing = nil
	}
	if a.used == 0 {
		delete(b.accounts, h.account)
	} else {
		b.accounts[h.account] = a
	}
}

// serveWaiters lets a waiter that fits pass an older one that does not.
func (b *Budget) serveWaiters() {
	b.waiters = slices.DeleteFunc(b.waiters, func(w *waiter) bool {
		switch {
		case w.hold.closed():
			w.done <- ErrClosed
		case b.grant(w.hold, w.size):
			w.done <- nil
		default:
			return false
		}
		return true
	})
}
