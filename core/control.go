package core

import (
	"cmp"
	"context"
	"errors"

	"github.com/dragoman/dragoman/core/event"
)

// Run looks a run up by its id or an alias.
func (e *Engine) Run(ctx context.Context, who Principal, id string) (RunInfo, error) {
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	at, err := e.locate(ctx, scoped{who, id})
	return at.info, e.explain(err, "run")
}

// Status is a run's present state.
type Status struct {
	State State
	// Questions holds the open prompts, oldest first.
	Questions []*event.Event
}

// Status asks a run's owner how it stands.
func (e *Engine) Status(ctx context.Context, who Principal, run string) (Status, error) {
	answer, err := e.control(ctx, command{Verb: verbStatus, Principal: who, Run: run})
	status := Status{State: answer.State}
	if err == nil {
		err = eachRecord(answer.Records, func(prompt *event.Event) { status.Questions = append(status.Questions, prompt.Clone()) })
	}
	return status, e.explain(err, "run")
}

// Cancel ends a live or queued run, and returns once its session is free. It
// does not wait for the agent. A run that has ended gives [CodeNotRunning].
func (e *Engine) Cancel(ctx context.Context, who Principal, run string) error {
	_, err := e.control(ctx, command{Verb: verbCancel, Principal: who, Run: run})
	return err
}

// Steer gives text to a live run. What the agent cannot take is held, and
// comes back in an [event.Leftover]; with an origin it is then also queued as
// the session's next turn, which has that origin.
func (e *Engine) Steer(ctx context.Context, who Principal, run, text, origin string) error {
	if text == "" {
		return refuse(CodeInvalid, "a steer needs text")
	}
	_, err := e.control(ctx, command{Verb: verbSteer, Principal: who, Run: run, ID: mintID(""), Text: text, Origin: origin})
	return err
}

// Pause pauses a live run, or resumes it.
func (e *Engine) Pause(ctx context.Context, who Principal, run string, paused bool) error {
	_, err := e.control(ctx, command{Verb: verbPause, Principal: who, Run: run, Paused: paused})
	return err
}

// Answer settles open prompts: all those named, or none and [CodeNoQuestion].
// alias, if not empty, becomes another name for the run, whose stream starts
// after the prompts. The result is the run under that name.
func (e *Engine) Answer(ctx context.Context, who Principal, run, alias string, answers ...Answer) (RunInfo, error) {
	ctx, cancel := e.bounded(ctx, callTimeout)
	defer cancel()
	if err := checkID("run", alias); err != nil {
		return RunInfo{}, err
	}
	at, err := e.locate(ctx, scoped{who, run})
	if err != nil {
		return RunInfo{}, e.explain(err, "run")
	}
	if alias != "" {
		if _, err := e.loadRun(ctx, scoped{who, alias}); err == nil {
			return RunInfo{}, runExists(alias)
		}
	}
	answer, err := e.call(ctx, command{Verb: verbAnswer, Principal: who, Run: at.info.ID, ID: mintID(""), Origin: alias, Answers: answers})
	if CodeOf(err) == CodeNotRunning {
		err = noQuestion()
	}
	if err != nil {
		return RunInfo{}, e.explain(err, "run")
	}
	info := at.info
	info.Alias, info.Prompts = alias, answer.Prompts
	if alias != "" {
		doc := runDoc{RunInfo: RunInfo{Session: info.Session}, AliasOf: info.ID, AfterPrompts: answer.Prompts}
		// The answer stands even if its name cannot be stored; only a reattach by that name fails.
		if _, err := e.put(ctx, scoped{who, alias}.key(spaceRun), doc, 0); err != nil && !errors.Is(err, ErrConflict) {
			e.storeFailed(err)
		}
	}
	return info, nil
}

func (e *Engine) control(ctx context.Context, c command) (reply, error) {
	ctx, cancel := e.bounded(ctx, callTimeout)
	defer cancel()
	answer, err := e.call(ctx, c)
	return answer, e.explain(err, "run")
}

// execute carries a command out on the run's owner.
func (r *run) execute(ctx context.Context, c command) (answer reply, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch c.Verb {
	case verbSync:
		answer = r.sync(ctx, c.Follow)
	case verbStatus:
		answer.State = r.state()
		for _, prompt := range r.open {
			if r.closing == nil {
				answer.Records = appendRecord(answer.Records, prompt)
			}
		}
	case verbYield:
		answer.State, err = r.yield(ctx, c)
	case verbCancel:
		err = r.cancelNow(ctx)
	case verbSteer:
		err = r.steer(ctx, c)
	case verbPause:
		err = r.pause(ctx, c.Paused)
	case verbAnswer:
		answer.Prompts, err = r.answer(ctx, c)
	default:
		err = refuse(CodeUnsupported, "the run's replica does not know the command %q", c.Verb)
	}
	if r.broken || c.Verb == verbSync && ctx.Err() != nil {
		return reply{}, errNotHere
	}
	return answer, err
}

func (r *run) cancelNow(ctx context.Context) error {
	late := r.closing != nil
	r.cancelFor("cancelled by the user")
	if err := r.awaitEnded(ctx); err != nil || !late {
		return err
	}
	return notRunning()
}

func (r *run) awaitEnded(ctx context.Context) error {
	if !r.awaitFor(ctx, storeTimeout, func() bool { return r.ended }) {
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
func (r *run) yield(ctx context.Context, c command) (State, error) {
	if last := cmp.Or(r.nextCaller, &r.caller); c.Caller.Token == "" && c.Caller.IDToken == "" {
		c.Caller.Token, c.Caller.IDToken = last.Token, last.IDToken
	}
	r.nextCaller = &c.Caller
	if r.doc.Request.Attached && len(r.open) == 0 {
		// A client's next request can overtake the close of its last connection,
		// and a run that has only just begun is still waiting for its first.
		// A follower is not gone between two of its calls.
		abandoned := func() bool { return r.isAbandoned() && nowMillis()-r.followedAt >= yieldWait.Milliseconds()*2/3 }
		gone := func() bool { return r.closing != nil || abandoned() && r.wasWatched }
		if r.awaitFor(ctx, yieldWait, gone) || abandoned() {
			r.cancelFor("a new run replaced it")
		}
	}
	if r.closing != nil {
		return stateOf(r.closing.Kind), r.awaitEnded(ctx)
	}
	return r.state(), nil
}
