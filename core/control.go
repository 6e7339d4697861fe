package core

import (
	"context"
	"errors"

	"github.com/dragoman/dragoman/core/event"
)

// Run looks a run up by its id or an alias.
func (e *Engine) Run(ctx context.Context, who Principal, id string) (RunInfo, error) {
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	at, err := e.router.locate(ctx, scoped{who, id})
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
	answer, err := e.router.control(ctx, command{Verb: verbStatus, Principal: who, Run: run})
	status := Status{State: answer.State}
	if err == nil {
		err = eachRecord(answer.Records, func(prompt *event.Event) { status.Questions = append(status.Questions, prompt.Clone()) })
	}
	return status, e.explain(err, "run")
}

// Cancel ends a live or queued run, and returns once its session is free. It
// does not wait for the agent. A run that has ended gives [CodeNotRunning].
func (e *Engine) Cancel(ctx context.Context, who Principal, run string) error {
	_, err := e.router.control(ctx, command{Verb: verbCancel, Principal: who, Run: run})
	return err
}

// Steer gives text to a live run. What the agent cannot take is held, and
// comes back in an [event.Leftover]; with an origin it is then also queued as
// the session's next turn, which has that origin.
func (e *Engine) Steer(ctx context.Context, who Principal, run, text, origin string) error {
	if text == "" {
		return refuse(CodeInvalid, "a steer needs text")
	}
	_, err := e.router.control(ctx, command{Verb: verbSteer, Principal: who, Run: run, ID: mintID(""), Text: text, Origin: origin})
	return err
}

// Pause pauses a live run, or resumes it.
func (e *Engine) Pause(ctx context.Context, who Principal, run string, paused bool) error {
	_, err := e.router.control(ctx, command{Verb: verbPause, Principal: who, Run: run, Paused: paused})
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
	at, err := e.router.locate(ctx, scoped{who, run})
	if err != nil {
		return RunInfo{}, e.explain(err, "run")
	}
	if alias != "" {
		if _, err := e.loadRun(ctx, scoped{who, alias}); err == nil {
			return RunInfo{}, runExists(alias)
		}
	}
	c := command{Verb: verbAnswer, Principal: who, Run: at.info.ID, ID: mintID(""), Origin: alias, Answers: answers}
	if route, _ := e.Settings().route(at.info.Upstream); len(answers) > 0 && !route.NoTokens {
		c.Caller = answers[0].Caller
	}
	answer, err := e.router.call(ctx, c)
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
