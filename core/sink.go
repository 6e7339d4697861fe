package core

import (
	"context"

	"github.com/dragoman/dragoman/core/event"
)

// connection is one link to the agent, and the [Sink] of its Read. Once it is
// no longer its run's current one, what it reads is ignored.
type connection struct {
	run  *run
	link Link
	// hangUp ends the link's context.
	hangUp context.CancelFunc

	// These belong to the run's lock.
	heard, agentEnded, released bool
	dirty                       bool
}

func (c *connection) Event(e *event.Event) {
	r := c.run
	r.mu.Lock()
	defer r.mu.Unlock()
	ends := e.Kind.Ends() && !e.Has(event.FieldChild)
	if c != r.current || r.closing != nil || r.broken || c.agentEnded {
		return
	}
	if !c.heard {
		c.heard = true
		r.engine.breakers.answered(r.route.Name)
	}
	if !c.dirty {
		c.dirty, r.lastHeard = true, r.tick()
		if r.engine.isOutOfTouch(r.clock) && !r.holding && r.replay.remaining == 0 {
			r.gate() // a new owner might number these events differently
		}
	}
	c.agentEnded = ends
	switch {
	case r.replay.remaining > 0 && !ends:
		r.replayed(e)
	case r.holding:
		r.hold(e)
	default:
		r.take(e)
	}
}

func (c *connection) Flush() {
	if c.TryFlush() {
		return
	}
	r := c.run
	r.mu.Lock()
	defer r.mu.Unlock()
	r.await(r.ctx, r.hasRoom)
	r.lastHeard = r.tick()
}

func (r *run) hasRoom() bool {
	return r.end()-r.stored <= unstoredLimit || r.closing != nil || r.broken
}

// TryFlush is Flush for a goroutine that must not wait. It returns false where Flush would.
func (c *connection) TryFlush() bool {
	r := c.run
	r.mu.Lock()
	if !c.dirty {
		defer r.mu.Unlock()
		return r.hasRoom()
	}
	c.dirty = false
	if r.replay.catchingUp && r.replay.remaining == 0 {
		r.replay.catchingUp = false
		r.broadcast()
	}
	r.scheduleCommit()
	watchers, room := r.watchers, r.hasRoom()
	r.mu.Unlock()
	for _, w := range watchers {
		w.wake()
	}
	return room
}

// Session leaves the write to the next commit, which it asks for.
func (c *connection) Session(id string) {
	r, handle := c.run, Handle{Session: id, Run: c.link.Handle().Run}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.setHandle(handle); r.handleChanged {
		r.commitBy(0)
	}
}

func (c *connection) Malformed(err error) {
	r := c.run
	r.engine.counts.malformed.Add(1)
	r.warn(err, "skipped a malformed frame")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report.Malformed++
}

func (c *connection) Reconnecting(err error) {
	c.Flush()
	r := c.run
	r.engine.counts.reconnects.Add(1)
	r.warn(err, "reconnecting to the agent")
	r.mu.Lock()
	defer r.mu.Unlock()
	r.report.Reconnects++
}
