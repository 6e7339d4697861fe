package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// connection is one [Link], and the [Sink] of its Read. Once it is no longer its
// run's current one, what it reads is ignored. Its methods are called without the run's lock.
type connection struct {
	run     *run
	purpose purpose
	link    Link
	// hangUp ends the link's context.
	hangUp context.CancelFunc

	// The run's lock guards these.
	heard, agentEnded, released bool
	// reached is true after a sign, other than an event, that the agent has the turn.
	reached bool
	// unflushed is true within a burst, and parking once the link takes no more answers.
	unflushed, parking bool
	// reprompt is the steer with which a new connection takes this one's place.
	reprompt string
}

func (c *connection) dial(ctx context.Context, turn *Turn, known Handle) (_ Handle, err error) {
	upstream, limit := c.run.route.Upstream, c.run.settings.Start
	if len(turn.Files) > 0 {
		limit += uploadTime
	}
	timer := time.AfterFunc(limit, c.hangUp)
	switch c.purpose {
	case startTurn:
		c.link, err = upstream.Start(ctx, turn)
	case replayTurn:
		c.link, err = upstream.(Resumer).Resume(ctx, turn, known)
	case answerParked, cancelParked:
		c.link, err = upstream.(Parker).Unpark(ctx, turn, known)
	}
	if !timer.Stop() {
		err = &Failure{Kind: FailureOutage, Message: fmt.Sprintf("it did not answer within %v (timeouts.start)", limit)}
	}
	if err != nil {
		return known, err
	}
	return c.link.Handle(), nil
}

// read returns why the link ended, which matters only if the agent sent no ending.
func (c *connection) read(ctx context.Context) error {
	err := guard(func() error { return c.link.Read(ctx, c) })
	c.Flush()
	c.run.locked(func() {
		if c.agentEnded {
			c.hangUp()
		}
	})
	return cmp.Or(err, errEarlyEnd)
}

// mayRetry, with the lock held, tells a refusal for now. A link that was given answers has its own retries.
func (c *connection) mayRetry(err error) bool {
	_, later := errors.AsType[*NotNow](err)
	return later && !c.heard && (c.link == nil || c.purpose != answerParked)
}

func (c *connection) Event(e *event.Event) {
	r := c.run
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	if c != r.link.current || !r.stage.isLive() || c.agentEnded {
		return
	}
	if !c.heard {
		c.heard = true
		r.engine.upstreams.answered(r.route.Name)
	}
	if !c.unflushed {
		c.unflushed, r.link.lastHeard = true, r.log.tick()
		if r.engine.reaper.isOutOfTouch(r.log.clock) && !r.pause.holding && r.intake.skip == 0 {
			r.log.withhold() // a new owner might number these events differently
		}
	}
	switch c.agentEnded = endsRun(e); {
	case r.intake.skip > 0 && !c.agentEnded:
		r.intake.skipReplayed(e)
	case r.pause.holding:
		r.pause.hold(e)
	default:
		r.intake.take(e)
	}
}

func (c *connection) Flush() {
	if r := c.run; !c.TryFlush() {
		r.locked(func() {
			r.log.await(r.ctx, r.log.hasRoom)
			r.link.lastHeard = r.log.tick()
		})
	}
}

// TryFlush is Flush for a goroutine that must not wait. It returns false where Flush would.
func (c *connection) TryFlush() bool {
	r := c.run
	r.log.mu.Lock()
	var watchers []*Watcher
	if c.unflushed {
		if c.unflushed, watchers = false, r.log.watchers; r.stage == stageReplaying && r.intake.skip == 0 {
			r.moveTo(stageStreaming)
		}
		r.log.scheduleCommit()
	}
	room := r.log.hasRoom()
	r.log.mu.Unlock()
	for _, w := range watchers {
		w.wake()
	}
	return room
}

func (c *connection) Session(id string) {
	r, handle := c.run, c.link.Handle()
	handle.Session = id
	r.locked(func() { r.link.setHandle(handle) })
}

func (c *connection) Malformed(err error) {
	r := c.run
	r.engine.counts.malformed.Add(1)
	r.locked(func() {
		c.reached = true
		r.report.Malformed++
		r.report.skipped = r.report.skipped.with(err, r.mask())
		r.link.warn(err, "skipped a malformed frame")
	})
}

func (c *connection) Reconnecting(err error) {
	c.Flush()
	r := c.run
	r.engine.counts.reconnects.Add(1)
	r.locked(func() {
		c.reached = true
		r.report.Reconnects++
		r.link.warn(err, "reconnecting to the agent")
	})
}
