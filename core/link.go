package core

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

const (
	// uploadTime is added to the time for a start that carries files.
	uploadTime = 2 * time.Minute
	// cancelTimeout bounds the call that cancels a turn at the agent.
	cancelTimeout = 10 * time.Second
	// lastLinkWait is how long a turn waits for the link of the turn before it to close.
	lastLinkWait = 2 * time.Second
	// lingerLimit is how long a link may go on reading after the agent's ending.
	lingerLimit = 3 * time.Second
)

// agentLink is a run's side of the conversation with its agent. Its run's lock guards it.
type agentLink struct {
	run *run
	// current is nil between two connections.
	current *connection
	handle  Handle
	// handleChanged is true until the handle is on its way to the store.
	handleChanged bool
	// drivers counts the goroutines that call the agent. A parked run has none.
	drivers      int
	lastHeard    int64
	silenceTimer timer
}

// purpose is what a link is opened for.
type purpose uint8

const (
	startTurn purpose = iota
	replayTurn
	answerParked
	cancelParked
)

var errEarlyEnd = errors.New("its stream ended before the run did")

// open starts the goroutine that calls the agent and reads it. With a nil session, that loads it.
func (l *agentLink) open(why purpose, session *sessionDoc) {
	r, closed := l.run, make(chan struct{})
	if why == replayTurn {
		r.moveTo(stageReplaying)
	} else if why != cancelParked {
		r.moveTo(stageConnecting)
	}
	l.drivers++
	last := r.engine.runs.swapLink(r.doc.sessionKey(), closed)
	r.engine.spawn(func() {
		growStack()
		defer holdRequest(r.doc.Principal, r.doc.Request).Close()
		// The cancel of the session's last turn must reach the agent first, and may change the session.
		if last != nil {
			session = nil
			awaitClosed(r.ctx, last, lastLinkWait)
		}
		r.locked(func() {
			l.fail(guard(func() error { return l.drive(why, session) }))
			r.engine.runs.closeLink(r.doc.sessionKey(), closed)
			if l.drivers--; l.drivers == 0 && r.stage == stageEnded {
				r.cancel()
			}
			r.log.broadcast()
		})
	})
}

func awaitClosed(ctx context.Context, closed <-chan struct{}, limit time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	select {
	case <-closed:
	case <-ctx.Done():
	}
}

// drive makes connections until the run is parked or over, or one fails for good.
func (l *agentLink) drive(why purpose, session *sessionDoc) error {
	r := l.run
	turn, err := l.prepare(why, session)
	for giveUpAt, attempt := time.Now().Add(r.settings.Busy), 0; turn != nil; attempt++ {
		c := &connection{run: r, purpose: why}
		if err = l.connect(c, turn); c.reprompt != "" && r.log.awaitStored(r.ctx) == nil && r.stage.isLive() {
			turn.Key, turn.Session, turn.Files, turn.Prompt = mintID(""), l.handle.Session, nil, c.reprompt
			giveUpAt, attempt, why = time.Now().Add(r.settings.Busy), -1, startTurn
		} else if attempt == 0 && c.neverArrived(err) && l.fallBack(err) {
			turn, err = l.prepare(why, nil)
			giveUpAt, attempt = time.Now().Add(r.settings.Busy), -1
		} else if !c.mayRetry(err) || !l.waitToRetry(err, attempt, giveUpAt) {
			l.connectionFailed(c, err)
			return nil
		}
	}
	return err
}

// connect makes one connection, and returns once it has been hung up.
func (l *agentLink) connect(c *connection, turn *Turn) (err error) {
	r, handle := l.run, l.handle
	ctx, hangUp := context.WithCancel(r.ctx)
	defer hangUp()
	c.hangUp = hangUp
	if r.unlocked(func() { handle, err = c.dial(ctx, turn, handle) }); err != nil {
		return err
	}
	l.handleChanged = l.takeHandle(handle) || l.handleChanged
	l.saveHandle()
	l.current, l.lastHeard = c, r.log.tick()
	if r.stage == stageReplaying || r.moveTo(stageStreaming) {
		l.watchSilence(r.settings.Silence)
		r.prompts.deliver()
	} else {
		l.release(c)
	}
	if c.purpose != cancelParked {
		r.unlocked(func() { err = c.read(ctx) })
	}
	switch {
	case c.released:
	case c.agentEnded: // a pause holds the ending
		l.current = nil
		return nil
	case errors.Is(err, ErrParked) && r.stage == stageStreaming && r.canPark():
		l.current = nil
		l.silenceTimer.stop()
		l.setHandle(Handle{Run: l.handle.Run, Parks: true})
		r.prompts.park()
		return nil
	case c.mayRetry(err) || c.neverArrived(err):
		l.silenceTimer.stop()
		if l.current = nil; r.stage == stageStreaming {
			r.moveTo(stageConnecting)
		}
		return err
	default:
		l.connectionFailed(c, err) // before the wait for its cancel to reach the agent
		l.release(c)
	}
	r.unlocked(func() { <-ctx.Done() })
	return nil
}

// waitToRetry gives up the lock for as long as a [NotNow] asks, and reports whether to try again.
func (l *agentLink) waitToRetry(err error, attempt int, giveUpAt time.Time) bool {
	r := l.run
	later, ok := errors.AsType[*NotNow](err)
	if !ok || later.Retries > 0 && attempt >= later.Retries {
		return false
	}
	wait := later.After + backoff(attempt, 2*time.Second)
	return time.Until(giveUpAt) >= wait && !r.log.awaitFor(r.ctx, wait, func() bool { return !r.stage.isLive() }) && r.ctx.Err() == nil
}

// connectionFailed ends the run. What came before the agent's first event also tells the breaker how the agent is.
func (l *agentLink) connectionFailed(c *connection, err error) {
	r := l.run
	if err == nil || !r.stage.isLive() {
		return
	}
	f := failureOf(err)
	if !c.heard && f.Kind == FailureOutage {
		l.noteOutage(err)
	} else if !c.heard && f.Status != 0 {
		r.engine.upstreams.answered(r.route.Name)
	}
	if c.purpose == replayTurn && !c.heard {
		cutOff := "the run was cut off by a restart, and upstream " + r.route.Name + " could not replay it: "
		r.fail(cutOff+err.Error(), failure(event.CodeInterrupted, cutOff+f.Message))
	}
	l.fail(err)
}

// fail ends the run with an error of the upstream's, or of the engine's.
func (l *agentLink) fail(err error) {
	switch r := l.run; {
	case err == nil:
	case CodeOf(err) != "":
		r.fail(err.Error(), failure(string(CodeOf(err)), err.Error()))
	default:
		f := failureOf(err)
		if f.Kind == FailureRefused && r.intake.consumed > 0 {
			f.Kind = "" // the agent had taken the message, and refused something later
		}
		r.fail(err.Error(), f.ending(r.info().Upstream))
	}
}

// release lets go of a connection, after telling the agent to stop unless it has.
func (l *agentLink) release(c *connection) {
	if c == nil || c.released {
		return
	}
	c.released = true
	switch r := l.run; {
	case r.stage == stageLost:
		c.hangUp()
	case c.agentEnded:
		time.AfterFunc(lingerLimit, c.hangUp)
	default:
		r.spawn(func() {
			defer c.hangUp()
			if err := l.call(r.ctx, cancelTimeout, c.link.Cancel); err != nil && r.ctx.Err() == nil {
				l.warn(err, "the cancel did not reach the agent")
			}
		})
	}
}

// call gives up the lock for one request to the agent.
func (l *agentLink) call(ctx context.Context, limit time.Duration, request func(context.Context) error) (err error) {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	l.run.unlocked(func() { err = guard(func() error { return request(ctx) }) })
	return err
}

// await returns the link, or nil if there is none within a moment.
func (l *agentLink) await(ctx context.Context, limit time.Duration) Link {
	r := l.run
	if r.log.awaitFor(ctx, limit, func() bool { return r.stage >= stageStreaming }); l.current == nil {
		return nil
	}
	return l.current.link
}

func (l *agentLink) hasEnded() bool { return l.current != nil && l.current.agentEnded }

func (l *agentLink) warn(err error, message string) {
	r := l.run
	if line := r.engine.noisyLog.Warn(); line.Enabled() {
		line.Str("run", r.doc.ID).Str("upstream", r.route.Name).Str("error", r.mask().forLog(err.Error())).Msg(message)
	}
}

func (l *agentLink) watchSilence(wait time.Duration) {
	r := l.run
	l.silenceTimer.set(r, wait, func() {
		limit := r.settings.Silence
		switch silent := time.Duration(r.log.tick()-l.lastHeard) * time.Millisecond; {
		case len(r.prompts.open) > 0 || r.pause.phase == StatePaused:
			l.watchSilence(limit)
		case silent < limit:
			l.watchSilence(limit - silent)
		default:
			silence := fmt.Errorf("upstream %s sent nothing for %v (timeouts.silence)", r.route.Name, limit)
			if r.intake.consumed == 0 {
				l.noteOutage(silence)
			}
			r.close(failure("upstream_silent", silence.Error()).SetString(event.FieldType, string(FailureOutage)))
		}
	})
}
