package core

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// router finds a run, and takes commands to its owner. It holds no state.
type router struct{ engine *Engine }

// location is where a run is.
type location struct {
	info RunInfo
	// run is set if it is live on this replica. Otherwise owner drives its session, if anyone does.
	run     *run
	owner   string
	session *sessionDoc
}

func (t *router) locate(ctx context.Context, key scoped) (location, error) {
	e := t.engine
	if r := e.runs.get(key); r != nil {
		return location{info: r.info(), run: r, owner: e.self}, nil
	}
	if checkID("run", key.id) != nil {
		return location{}, ErrNotFound
	}
	doc, err := e.loadRun(ctx, key)
	if err != nil {
		return location{}, err
	}
	if doc.AliasOf != "" {
		at, err := t.locate(ctx, scoped{key.Principal, doc.AliasOf})
		at.info.Alias, at.info.Prompts = key.id, doc.AfterPrompts
		return at, err
	}
	session, err := e.loadSession(ctx, doc.sessionKey())
	if err != nil {
		return location{}, err
	}
	at := location{info: doc.RunInfo, owner: session.Owner, session: session}
	switch {
	case session.Active == key.id:
		at.info.State, at.run = StateRunning, e.runs.get(key)
	case slices.Contains(session.Queue, key.id):
		at.info.State = StateQueued
	case !doc.State.Ended():
		// It ended between the two reads, or was never admitted.
		if doc, err = e.loadRun(ctx, key); err != nil {
			return location{}, err
		}
		if at.info = doc.RunInfo; !doc.State.Ended() {
			return location{}, ErrNotFound
		}
	}
	at.info.Pin = e.Settings().Pin
	if done, ok := e.feeds.finished.Peek(key); ok && done.created.Equal(at.info.Created) {
		at.info.Pin = done.pin
	}
	return at, nil
}

// call takes a command to wherever the run is, through a change of owner if need be.
func (t *router) call(ctx context.Context, c command) (reply, error) {
	for attempt := 0; ; attempt++ {
		at, err := t.locate(ctx, scoped{c.Principal, c.Run})
		if err != nil {
			return reply{}, err
		}
		c.Run = at.info.ID
		switch state := at.info.State; {
		case state == StateQueued && c.Verb == verbCancel:
			if err = t.cancelQueued(ctx, at); !errors.Is(err, errNotHere) {
				return reply{}, err
			}
		case state != StateRunning && c.Verb == verbStatus:
			return reply{State: state}, nil
		case state != StateRunning:
			return reply{}, notRunning()
		default:
			answer, err := t.send(ctx, at, c)
			if err == nil || CodeOf(err) != "" {
				return answer, err
			}
			if at.run == nil {
				_ = t.engine.reaper.rescue(ctx, at) // tried again below
			}
		}
		if !clock.Sleep(ctx, backoff(attempt, 400*time.Millisecond)) {
			return reply{}, refuse(CodeUnavailable, "the replica that owns the run does not answer").retryAfter(2 * time.Second)
		}
	}
}

// send makes one attempt at a run's owner.
func (t *router) send(ctx context.Context, at location, c command) (reply, error) {
	if at.owner == t.engine.self {
		return t.executeHere(ctx, c)
	}
	request, err := codec.Marshal(c)
	if err != nil {
		return reply{}, refuse(CodeInvalid, "the request holds malformed JSON")
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	data, err := t.engine.cluster.Call(ctx, at.owner, request)
	var answer reply
	if err == nil {
		err = codec.Unmarshal(data, &answer)
	}
	switch {
	case err != nil:
		return reply{}, err
	case answer.NotHere:
		return reply{}, errNotHere
	case answer.Error != nil:
		return reply{}, answer.Error
	}
	return answer, nil
}

func (t *router) executeHere(ctx context.Context, c command) (reply, error) {
	r := t.engine.runs.get(scoped{c.Principal, c.Run})
	if r == nil {
		return reply{}, errNotHere
	}
	return r.execute(ctx, c)
}

// serve answers [Cluster.Call].
func (t *router) serve(request []byte) []byte {
	ctx, cancel := context.WithTimeout(t.engine.ctx, callTimeout)
	defer cancel()
	var c command
	var answer reply
	err := codec.Unmarshal(request, &c)
	if err == nil {
		answer, err = t.executeHere(ctx, c)
	}
	answer.NotHere = err != nil && !errors.As(err, &answer.Error)
	data, _ := codec.Marshal(answer) // a reply holds nothing that cannot be marshalled
	return data
}

func (t *router) control(ctx context.Context, c command) (reply, error) {
	ctx, cancel := t.engine.bounded(ctx, callTimeout)
	defer cancel()
	answer, err := t.call(ctx, c)
	return answer, t.engine.explain(err, "run")
}
