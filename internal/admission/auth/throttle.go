package auth

import (
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

const (
	failuresAllowed  = 5
	failureWindow    = time.Minute
	clientsThrottled = 16384
)

// Throttle stops a client from guessing passwords: it allows five failed logins a minute.
type Throttle struct {
	mu       sync.Mutex
	attempts *simplelru.LRU[netip.Addr, []time.Time]
}

// NewThrottle returns a Throttle that remembers a bounded number of clients.
func NewThrottle() *Throttle {
	attempts, _ := simplelru.NewLRU[netip.Addr, []time.Time](clientsThrottled, nil) // Fails only for a size below 1.
	return &Throttle{attempts: attempts}
}

// Try runs login, which reports whether it succeeded, unless the client has to wait: then it returns for how long.
// Logins run one at a time, so that parallel guesses are counted like any others. A success forgives nothing, or one
// user could guess at another's password between logins of their own.
func (t *Throttle) Try(client netip.Addr, login func() bool) (wait time.Duration) {
	if client = client.Unmap(); client.Is6() {
		network, _ := client.Prefix(64) // One subscriber holds a whole /64.
		client = network.Addr()
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	now := time.Now()
	failures, _ := t.attempts.Get(client)
	if len(failures) == failuresAllowed {
		if wait = failures[0].Add(failureWindow).Sub(now); wait > 0 {
			return wait
		}
		failures = slices.Clone(failures[1:])
	}
	if !login() {
		t.attempts.Add(client, append(failures, now))
	}
	return 0
}
