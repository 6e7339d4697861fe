package core

import (
	"maps"
	"slices"
	"sync"
	"time"
)

// registry is the runs that one replica owns, and the count against its limits.
// Its lock guards all of it, and no other is taken under it.
type registry struct {
	mu   sync.Mutex
	live map[scoped]*run
	// admitted and perUser count the live runs and those being admitted. parked counts the live ones that take no work.
	admitted, parked int
	perUser          map[Principal]int
	// links holds, by session, a channel that is closed once its last run's link is.
	links            map[scoped]chan struct{}
	draining, closed bool
}

func newRegistry() *registry {
	return &registry{live: map[scoped]*run{}, perUser: map[Principal]int{}, links: map[scoped]chan struct{}{}}
}

// admit counts a request as a run until the caller counts it off.
func (g *registry) admit(who Principal, s *Settings) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	switch {
	case g.draining:
		return refuse(CodeDraining, "the proxy is shutting down").retryAfter(2 * time.Second)
	case s.Runs > 0 && g.admitted-g.parked >= s.Runs:
		return refuse(CodeOverloaded, "the proxy is at its limit of %d runs", s.Runs).retryAfter(2 * time.Second)
	case s.RunsPerUser > 0 && g.perUser[who] >= s.RunsPerUser:
		return refuse(CodeRateLimit, "you are at the limit of %d runs at once", s.RunsPerUser).retryAfter(2 * time.Second)
	}
	g.countLocked(who, 1)
	return nil
}

func (g *registry) count(who Principal, change int) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.countLocked(who, change)
}

func (g *registry) countLocked(who Principal, change int) {
	g.admitted += change
	if g.perUser[who] += change; g.perUser[who] == 0 {
		delete(g.perUser, who)
	}
}

func (g *registry) countParked(parked bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if parked {
		g.parked++
	} else {
		g.parked--
	}
}

// add reports whether the run may stay, which it may not on a replica that has closed.
func (g *registry) add(r *run) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.live[r.doc.key()] = r
	g.countLocked(r.doc.Principal, 1)
	return !g.closed
}

// remove reports whether the run was there.
func (g *registry) remove(r *run) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	found := g.live[r.doc.key()] == r
	if found {
		delete(g.live, r.doc.key())
		g.countLocked(r.doc.Principal, -1)
	}
	return found
}

func (g *registry) get(key scoped) *run {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.live[key]
}

func (g *registry) all() []*run {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Collect(maps.Values(g.live))
}

// swapLink makes a link its session's last, and returns the one before if that is still open.
func (g *registry) swapLink(session scoped, closed chan struct{}) (last chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	last, g.links[session] = g.links[session], closed
	return last
}

func (g *registry) closeLink(session scoped, closed chan struct{}) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if close(closed); g.links[session] == closed {
		delete(g.links, session)
	}
}

// drain refuses new runs from now on, and reports whether none is at work.
func (g *registry) drain() (idle bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.draining = true
	return g.admitted == g.parked
}

func (g *registry) close() {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.closed = true
}

// mayAdopt is false for a run that is here already. A draining replica takes up only what it left itself.
func (g *registry) mayAdopt(key scoped, own bool) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.live[key] == nil && (own || !g.draining) && !g.closed
}

// isStarting reports whether a request has been admitted and is not live yet.
func (g *registry) isStarting() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.admitted > len(g.live)
}
