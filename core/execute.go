package core

import (
	"cmp"
	"context"
)

// execute carries a command out on the run's owner. It takes the lock itself.
func (r *run) execute(ctx context.Context, c command) (answer reply, err error) {
	r.log.mu.Lock()
	defer r.log.mu.Unlock()
	switch c.Verb {
	case verbSync:
		answer = r.log.sync(ctx, c.Follow)
	case verbStatus:
		answer.State = r.state()
		for _, prompt := range r.prompts.open {
			if r.stage.isLive() {
				answer.Records = appendRecord(answer.Records, prompt)
			}
		}
	case verbYield:
		answer.State, err = r.yield(ctx, c.Caller)
	case verbCancel:
		late := !r.stage.isLive()
		r.cancelFor("cancelled by the user")
		if err = r.awaitEnded(ctx); err == nil && late {
			err = notRunning()
		}
	case verbSteer:
		err = r.steers.send(ctx, c)
	case verbPause:
		err = r.pause.set(ctx, c.Paused)
	case verbAnswer:
		answer.Prompts, err = r.prompts.answer(ctx, c)
	default:
		err = refuse(CodeUnsupported, "the run's replica does not know the command %q", c.Verb)
	}
	if r.stage == stageLost || c.Verb == verbSync && ctx.Err() != nil {
		return reply{}, errNotHere
	}
	return answer, err
}

func (r *run) awaitEnded(ctx context.Context) error {
	if !r.log.awaitFor(ctx, storeTimeout, func() bool { return r.stage == stageEnded }) {
		return unstored()
	}
	return nil
}

// overError is the refusal for a run that is closing. It comes once the session
// is free, so that the caller can start a turn instead.
func (r *run) overError(ctx context.Context) error {
	return cmp.Or(r.awaitEnded(ctx), error(notRunning()))
}

// yield makes way for a new turn if the run is abandoned or ending anyway.
func (r *run) yield(ctx context.Context, next Caller) (State, error) {
	if last := cmp.Or(r.nextCaller, &r.caller); !next.hasTokens() {
		next.Token, next.IDToken = last.Token, last.IDToken
	}
	if r.nextCaller = &next; r.doc.Request.Attached && len(r.prompts.open) == 0 {
		// A client's next request can overtake the close of its last connection,
		// and a run that has only just begun is still waiting for its first.
		// A follower is not gone between two of its calls.
		abandoned := func() bool { return r.isAbandoned() && nowMillis()-r.log.followedAt >= yieldWait.Milliseconds()*2/3 }
		gone := func() bool { return !r.stage.isLive() || abandoned() && r.log.wasWatched }
		if r.log.awaitFor(ctx, yieldWait, gone) || abandoned() {
			r.cancelFor("a new run replaced it")
		}
	}
	var err error
	if !r.stage.isLive() {
		err = r.awaitEnded(ctx)
	}
	return r.state(), err
}
