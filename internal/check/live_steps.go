package check

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/sim/client"
)

var (
	askedUser = skip("the agent asked a question, which the check does not answer; choose another prompt")
	tooSoon   = skip("the turn ended too soon; choose a slow prompt that keeps the agent busy")
)

// agentFailed is for a run that ends in an error: a valid stream, but not the exercise that the step was after.
func (t *turn) agentFailed() outcome { return skip("the run ended in an error: %s", t.endedWith) }

// start begins a turn in a new session, or flags why it cannot.
func (p *probe) start(ctx context.Context, prompt string) (*turn, bool) {
	t := p.newTurn("")
	err := t.send(ctx, prompt)
	if err != nil {
		p.flag(liveTurn, "expected the server to start a turn, but %s", p.explain(err))
	}
	return t, err == nil
}

// startSlow returns a turn that is under way, or else the step's outcome.
func (p *probe) startSlow(ctx context.Context) (*turn, outcome) {
	t, ok := p.start(ctx, p.options.SlowPrompt)
	switch {
	case !ok || !t.await(t.working, liveTurn, "text or a tool call"):
		return nil, broken
	case t.asking:
		return nil, askedUser
	case t.ending == failed:
		return nil, t.agentFailed()
	case t.ended():
		return nil, tooSoon
	}
	return t, outcome{}
}

func (p *probe) wholeTurn(ctx context.Context) outcome {
	t, ok := p.start(ctx, p.options.Prompt)
	switch {
	case !ok || !t.complete():
		return broken
	case !t.ended():
		return askedUser
	case t.ending == failed:
		return t.agentFailed()
	}
	return pass("%s, ending in %s", plural(t.count, "frame"), t.ending)
}

func (p *probe) cancelTurn(ctx context.Context) outcome {
	t, instead := p.startSlow(ctx)
	if t == nil {
		return instead
	}
	if !p.client.CanCancel() {
		return p.cancelByClosing(ctx, t)
	}
	confirmed, err := p.client.Cancel(ctx, t.run)
	if err != nil {
		if _ = t.readFor(p.grace(), t.ended); t.ended() && client.StatusOf(err) == http.StatusConflict {
			return tooSoon
		}
		return p.flag(liveCancel, "expected the cancel to be accepted, but %s", p.explain(err))
	}
	asked := time.Now()
	if !t.await(t.ended, liveCancel, "the run to end after the cancel") {
		return broken
	}
	atOnce := time.Since(asked) < p.grace()
	t.drain()
	switch {
	case t.ending == cancelled:
		return p.reuseAfterCancel(ctx, t)
	case atOnce && !confirmed:
		return tooSoon
	case p.options.Dialect == "kdcube":
		t.flag(kdcubeStop, "expected timeline.external.steer.interrupted, but the turn ran on to its end")
		return skip("the bundle ignored the stop, as it may")
	}
	t.flag(liveCancel, "expected the run to end as cancelled, but it ended in %s", t.ending)
	return broken
}

func (p *probe) reuseAfterCancel(ctx context.Context, t *turn) outcome {
	next := p.newTurn(t.run.Session)
	err := next.send(ctx, p.options.Prompt)
	if _, busy := errors.AsType[*client.BusyError](err); busy {
		p.flag(liveFreed, "expected a new turn to start after the cancel, but %v", err)
		return pass("the run ended as cancelled")
	} else if err != nil {
		return p.flag(liveTurn, "expected a new turn to start after the cancel, but %s", p.explain(err))
	}
	next.complete()
	return pass("the run ended as cancelled, and the session took a new turn")
}

// cancelByClosing can see only that the thread is usable afterwards: a closed connection gets no reply.
func (p *probe) cancelByClosing(ctx context.Context, t *turn) outcome {
	_ = t.readFor(p.grace()/10, t.ended)
	if t.hangUp(); t.ended() {
		return tooSoon
	}
	// The server needs a moment to notice, and may wait a little for the client to return.
	patience, stop := context.WithTimeout(ctx, 3*p.grace())
	defer stop()
	for {
		next := p.newTurn(t.run.Session)
		err := next.send(ctx, p.options.Prompt)
		if err == nil && !next.complete() {
			return broken
		}
		if err == nil && next.ending != failed {
			return pass("the connection was closed in mid-run, and the thread took a new run")
		}
		if err == nil {
			return skip("the run after the cancel ended in RUN_ERROR, which may or may not mean that the thread was busy")
		}
		if _, busy := errors.AsType[*client.BusyError](err); !busy || !clock.Sleep(patience, p.grace()/8) {
			return p.flag(liveCancel, "expected the thread to take a new run after its client left, but %s", p.explain(err))
		}
	}
}

func (p *probe) busySession(ctx context.Context) outcome {
	first, instead := p.startSlow(ctx)
	if first == nil {
		return instead
	}
	second := p.newTurn(first.run.Session)
	err := second.send(ctx, p.options.Prompt)
	if refusal, busy := errors.AsType[*client.BusyError](err); busy {
		return p.judgeRefusal(first, refusal)
	} else if err != nil {
		return p.flag(liveBusy, "expected the dialect's answer for a busy session, but %s", p.explain(err))
	}
	if _ = first.readFor(p.grace(), first.ended); first.ending == cancelled {
		return skip("the second message replaced the running turn")
	} else if first.ended() {
		return tooSoon
	}
	if !p.isAGUI() {
		return p.flag(liveBusy, "expected the second message to be refused or queued, but it started a turn beside the first")
	}
	if second.complete() && second.ending == failed {
		return pass("the second run got RUN_ERROR")
	}
	return skip("the server runs both at once, which AG-UI does not forbid")
}

func (p *probe) judgeRefusal(first *turn, refusal *client.BusyError) outcome {
	mustName := p.options.Dialect == client.Hermes || p.options.Dialect == client.Koder
	if (mustName || !p.isAGUI() && refusal.Active != "") && refusal.Active != first.run.ID {
		return p.flag(liveBusy, "expected the %s to name the running turn %q, found %q", refusal.How, first.run.ID, refusal.Active)
	}
	if _ = first.readFor(p.grace()/10, first.ended); first.ending == cancelled {
		first.flag(liveBusy, "expected the running turn to go on, but it was cancelled")
	}
	return pass("the second message got %s", refusal.How)
}

// resumeTurn drops the connection at the first content, and compares the two halves with a replay of the whole.
func (p *probe) resumeTurn(ctx context.Context) outcome {
	rule := p.resumeRule()
	if rule == nil {
		return skip("the dialect cannot resume a stream")
	}
	t, ok := p.start(ctx, p.options.Prompt)
	switch {
	case !ok || !t.await(t.working, liveTurn, "text or a tool call"):
		return broken
	case t.asking:
		return askedUser
	case t.ended():
		return skip("the turn had no text or tool call to resume after")
	case t.cursor == 0:
		return skip("the frames have no ids to resume from")
	}
	cursor := t.cursor
	if !p.reconnect(ctx, t) {
		return broken
	}
	if !t.await(t.stalled, rule, "the rest of the run") {
		return broken
	} else if !t.ended() {
		return askedUser
	}
	t.drain()
	return p.compareWithReplay(ctx, t, cursor)
}

// reconnect looks at the first frame on its own, so that an ignored cursor is one finding and not one per repeated frame.
func (p *probe) reconnect(ctx context.Context, t *turn) bool {
	var frame event.Frame
	err := t.resume(ctx, t.run, t.cursor)
	if err == nil {
		err = t.frames.Next(&frame)
	}
	if err != nil {
		p.flag(p.resumeRule(), "expected the frames after %d, but %s", t.cursor, p.explain(err))
		return false
	}
	alone := newStream(newReport("", p.options), p.options, p.dialect)
	if alone.take(&frame, t.frames.Line()); alone.cursor > 0 && alone.cursor <= t.cursor {
		t.flagAt(alone.here(), p.resumeRule(), "expected the frames after %d, found %d again", t.cursor, alone.cursor)
		return false
	}
	t.take(&frame, t.frames.Line())
	return true
}

func (p *probe) compareWithReplay(ctx context.Context, t *turn, cursor int64) outcome {
	whole := p.newTurn(t.run.Session)
	if err := whole.resume(ctx, t.run, 0); err != nil {
		return p.flag(p.resumeRule(), "expected a replay of the run, but %s", p.explain(err))
	}
	if whole.await(whole.ended, p.resumeRule(), "a replay of the whole run") && whole.text.Sum64() != t.text.Sum64() {
		return p.flag(p.resumeRule(), "expected the text up to %d and the text after it to add up to that of a whole replay", cursor)
	}
	return pass("reconnected after %d, and the text equals that of a replay", cursor)
}

func (p *probe) unknownRun(ctx context.Context) outcome {
	switch err := p.newTurn("").resume(ctx, client.Run{ID: uuid.NewString()}, 0); {
	case err == nil:
		return p.flag(liveUnknown, "expected 404 for a run that does not exist, found a stream")
	case client.StatusOf(err) != http.StatusNotFound:
		return p.flag(liveUnknown, "expected 404 for a run that does not exist, but %s", p.explain(err))
	}
	return pass("404")
}
