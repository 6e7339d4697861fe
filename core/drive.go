package core

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/jsonstate"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

const (
	// uploadTime is added to the time for a start that carries files.
	uploadTime = 2 * time.Minute
	// cancelTimeout bounds the call that cancels a turn at the agent.
	cancelTimeout = 10 * time.Second
	// unwindWait is how long a turn waits for the link of the turn before it to close.
	unwindWait = 2 * time.Second
	// lingerLimit is how long a link may go on reading after the agent's ending.
	lingerLimit = 3 * time.Second
)

// linkage is a run's state toward its agent.
type linkage struct {
	current       *connection
	handle        Handle
	handleChanged bool
	// again asks for a new link, with the steers that have been applied.
	again        bool
	lastHeard    int64
	silenceTimer *time.Timer
	linkClosed   chan struct{}
}

// drive is the run's one goroutine. It calls the agent and reads it to the end.
func (r *run) drive(session *sessionDoc, resume bool) {
	defer r.driven()
	defer holdRequest(r.doc.Principal, r.doc.Request).Close()
	r.failUpstream(guard(func() error { return r.converse(session, resume) }))
}

func (r *run) converse(session *sessionDoc, resume bool) error {
	turn, err := r.prepare(session, resume)
	for giveUpAt, attempt := time.Now().Add(r.settings.Busy), 0; turn != nil; attempt++ {
		var heard bool
		heard, err = r.connect(turn, resume)
		if r.takeAgain() {
			turn.Key, turn.Session, turn.Files, turn.Prompt = mintID(""), r.currentHandle().Session, nil, r.lastApplied()
			giveUpAt, attempt, resume = time.Now().Add(r.settings.Busy), -1, false
			continue
		}
		later, retry := errors.AsType[*NotNow](err)
		if !retry || heard || !r.waitToRetry(later, attempt, giveUpAt) {
			r.tellBreaker(err, heard)
			break
		}
	}
	if resume && err != nil {
		r.failReplay(err)
	}
	return err
}

// tellBreaker reports a turn that failed before the agent's first event. A refusal shows that the agent is up.
func (r *run) tellBreaker(err error, heard bool) {
	if heard || err == nil || !r.isLive() {
		return
	}
	if f := failureOf(err); f.Kind == FailureOutage {
		r.engine.breakers.failed(r.route.Name, r.settings)
	} else if f.Status != 0 {
		r.engine.breakers.answered(r.route.Name)
	}
}

func (r *run) driven() {
	close(r.linkClosed)
	e := r.engine
	e.mu.Lock()
	if key := r.doc.sessionKey(); e.unwinding[key] == r.linkClosed {
		delete(e.unwinding, key)
	}
	e.mu.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.ended {
		r.cancel()
	}
}

func (r *run) isLive() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.closing == nil && !r.broken
}

func (r *run) waitToRetry(later *NotNow, attempt int, giveUpAt time.Time) bool {
	wait := later.After + backoff(attempt, 2*time.Second)
	if later.Retries > 0 && attempt >= later.Retries || time.Now().Add(wait).After(giveUpAt) {
		return false
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	return !r.awaitFor(r.ctx, wait, func() bool { return r.closing != nil || r.broken }) && r.ctx.Err() == nil
}

// prepare returns the turn for the agent, or nil if the run is not to reach it.
func (r *run) prepare(session *sessionDoc, resume bool) (*Turn, error) {
	if r.route.Upstream == nil {
		return nil, errors.New("it is no longer configured")
	}
	stale := r.awaitUnwound()
	var turn *Turn
	var earlier normalize.Earlier
	ctx, cancel := context.WithTimeout(r.ctx, callTimeout)
	defer cancel()
	if resume {
		ctx = r.ctx // the agent has the turn, so a failing store is no reason to end it
	}
	err := r.engine.persist(ctx, func(ctx context.Context) (err error) {
		if stale {
			if session, err = r.engine.loadSession(ctx, r.doc.sessionKey()); err != nil {
				return err
			}
		}
		if earlier, err = r.engine.transcripts.knownIDs(ctx, r.doc, session); err == nil {
			turn, err = r.turn(ctx, session)
		}
		return err
	})
	if err != nil {
		return nil, r.engine.explain(err, "session")
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closing != nil {
		return nil, nil
	}
	r.normalizer, r.folded = normalize.After(earlier, r.record), &outcome{state: jsonstate.Of(turn.State)}
	// The stored start is the proof, for any later owner, that the agent may have the turn.
	if !r.awaitStored(r.ctx) || !resume && !r.passGate() || r.closing != nil {
		return nil, nil
	}
	return turn, nil
}

// awaitUnwound lets the cancel of the session's last turn reach the agent
// first. It reports whether there was such a turn, which may have changed the session.
func (r *run) awaitUnwound() bool {
	e, key := r.engine, r.doc.sessionKey()
	e.mu.Lock()
	last := e.unwinding[key]
	e.unwinding[key] = r.linkClosed
	e.mu.Unlock()
	if last == nil {
		return false
	}
	timer := time.NewTimer(unwindWait)
	defer timer.Stop()
	select {
	case <-last:
	case <-timer.C:
	case <-r.ctx.Done():
	}
	return true
}

func (r *run) turn(ctx context.Context, session *sessionDoc) (turn *Turn, err error) {
	request, traits := r.doc.Request, r.route.Upstream.Traits()
	turn = &Turn{
		Principal: r.doc.Principal, Caller: r.caller, Key: mintID(""), Session: session.upstreamSession(r.route.Name),
		Prompt: request.Prompt, Agent: request.Agent, State: request.State, Messages: r.messages, CurrentState: r.currentState,
	}
	turn.Orphan = session.Orphan
	turn.Input = r.doc.own(nil)
	r.engine.pageWarnings.log(&r.engine.log, r.route.Name, r.doc.describePage(turn, traits))
	if turn.State == nil {
		turn.State = session.State
	}
	if request.Dialect == r.route.Dialect {
		turn.Extra = request.Extra
	}
	if traits.Plans {
		turn.Gate = request.Gate
	}
	if traits.Modes {
		turn.Mode = request.Mode
	}
	if !traits.Stateless {
		if err := r.engine.recap(ctx, r.doc, session, turn, traits); err != nil {
			return nil, err
		}
	}
	turn.Files, err = r.engine.files.withData(ctx, &r.doc.RunInfo, request.Files)
	return turn, err
}

// connect makes one link and reads it to its end.
func (r *run) connect(turn *Turn, resume bool) (heard bool, err error) {
	ctx, hangUp := context.WithCancel(r.ctx)
	defer hangUp()
	link, err := r.dial(ctx, hangUp, turn, resume)
	if err != nil {
		return false, err
	}
	c := &connection{run: r, link: link, hangUp: hangUp}
	handle := link.Handle()
	r.mu.Lock()
	r.setHandle(handle)
	r.saveHandle()
	r.current, r.lastHeard = c, r.tick()
	if r.closing != nil {
		r.release(c)
	} else {
		r.watchSilence(r.settings.Silence)
		r.redeliver()
	}
	r.broadcast()
	r.mu.Unlock()

	if err = guard(func() error { return link.Read(ctx, c) }); err == nil {
		err = errors.New("its stream ended before the run did")
	}
	c.Flush()

	r.mu.Lock()
	_, retry := errors.AsType[*NotNow](err)
	if heard = c.heard; c.agentEnded || retry && !heard && !c.released {
		hangUp()
		r.current = nil
		if c.agentEnded {
			err = nil
		}
	} else if !r.again {
		r.mu.Unlock()
		r.failAfterRead(err, heard, resume)
		r.mu.Lock()
		r.release(c)
	}
	r.mu.Unlock()
	<-ctx.Done()
	return heard, err
}

// failAfterRead ends the run before the wait for its cancel to reach the agent.
func (r *run) failAfterRead(err error, heard, resume bool) {
	r.tellBreaker(err, heard)
	if resume && !heard {
		r.failReplay(err)
	}
	r.failUpstream(err)
}

func (r *run) dial(ctx context.Context, hangUp func(), turn *Turn, resume bool) (link Link, err error) {
	limit := r.settings.Start
	if len(turn.Files) > 0 {
		limit += uploadTime
	}
	timer := time.AfterFunc(limit, hangUp)
	if resume {
		link, err = r.route.Upstream.(Resumer).Resume(ctx, turn, r.currentHandle())
	} else {
		link, err = r.route.Upstream.Start(ctx, turn)
	}
	if !timer.Stop() {
		return nil, &Failure{Kind: FailureOutage, Message: fmt.Sprintf("it did not answer within %v (timeouts.start)", limit)}
	}
	return link, err
}

// release lets go of a link, after telling the agent to stop unless it has.
func (r *run) release(c *connection) {
	if c == nil || c.released {
		return
	}
	c.released = true
	switch {
	case r.broken:
		c.hangUp()
	case c.agentEnded:
		r.silenceTimer = time.AfterFunc(lingerLimit, c.hangUp)
	default:
		r.engine.spawn(func() {
			defer c.hangUp()
			ctx, cancel := context.WithTimeout(r.ctx, cancelTimeout)
			defer cancel()
			if err := guard(func() error { return c.link.Cancel(ctx) }); err != nil && r.ctx.Err() == nil {
				r.warn(err, "the cancel did not reach the agent")
			}
		})
	}
}

func (r *run) warn(err error, message string) {
	if line := r.engine.noisyLog.Warn(); line.Enabled() {
		line.Str("run", r.doc.ID).Str("upstream", r.route.Name).Str("error", r.mask().forLog(err.Error())).Msg(message)
	}
}

func (r *run) currentHandle() Handle {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.handle
}

func (r *run) setHandle(handle Handle) {
	handle.Session = cmp.Or(handle.Session, r.handle.Session)
	r.handle, r.handleChanged = handle, r.handleChanged || handle != r.handle
}

// saveHandle stores the agent's ids if they have changed. It gives up the lock
// and waits out a failing store, since without them nobody could take the run over.
func (r *run) saveHandle() {
	if !r.handleChanged {
		return
	}
	r.handleChanged = false
	r.mu.Unlock()
	defer r.mu.Lock()
	lost := false
	change := func(s *sessionDoc) error {
		handle, active := r.currentHandle(), s.Active == r.doc.ID
		lost = !active || s.Owner != r.engine.self
		if active {
			s.Handle = handle
		}
		unnamed := s.Upstreams[r.route.Name] == "" && !s.Created.After(r.doc.Created) // and not a new session under the same id
		if handle.Session != "" && (active || unnamed) {
			s.setUpstream(r.route.Name, handle.Session)
		} else if !active {
			return errUnchanged
		}
		return nil
	}
	_ = r.engine.persist(r.ctx, func(ctx context.Context) error { // fails only once the session or the run is gone
		_, err := r.engine.changeSession(ctx, r.doc.sessionKey(), change)
		return err
	})
	if lost && r.isLive() {
		r.giveUp() // its new owner had no handle and ends it, so no text may be shown here
	}
}

func (r *run) watchSilence(wait time.Duration) {
	r.setTimer(&r.silenceTimer, wait, func() {
		limit := r.settings.Silence
		silent := time.Duration(r.tick()-r.lastHeard) * time.Millisecond
		switch {
		case len(r.open) > 0 || r.phase == StatePaused:
			r.watchSilence(limit)
		case silent < limit:
			r.watchSilence(limit - silent)
		default:
			if r.consumed == 0 {
				r.engine.breakers.failed(r.route.Name, r.settings)
			}
			silence := failure("upstream_silent", fmt.Sprintf("upstream %s sent nothing for %v (timeouts.silence)", r.route.Name, limit))
			r.close(silence.SetString(event.FieldType, string(FailureOutage)))
		}
	})
}

// awaitLink returns the link, or nil if there is none within a moment.
func (r *run) awaitLink(ctx context.Context, limit time.Duration) Link {
	r.awaitFor(ctx, limit, func() bool { return r.current != nil && !r.replay.catchingUp || r.closing != nil || r.gated })
	if r.current == nil {
		return nil
	}
	return r.current.link
}
