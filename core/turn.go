package core

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"encoding/json"
	"errors"

	"github.com/oklog/ulid/v2"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/jsonstate"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// prepare returns the turn for the agent, or nil if the run is not to reach it. It gives up the lock meanwhile.
func (l *agentLink) prepare(why purpose, session *sessionDoc) (turn *Turn, err error) {
	r, e := l.run, l.run.engine
	if r.route.Upstream == nil {
		return nil, errors.New("it is no longer configured")
	}
	ctx, cancel := context.WithTimeout(r.ctx, callTimeout)
	defer cancel()
	if why == replayTurn || why == answerParked {
		ctx = r.ctx // the agent has the turn, so a failing store is no reason to end it
	}
	var earlier normalize.Earlier
	r.unlocked(func() {
		stale := session == nil
		err = e.persist(ctx, func(ctx context.Context) (err error) {
			if stale {
				if session, err = e.loadSession(ctx, r.doc.sessionKey()); err != nil {
					return err
				}
			}
			r.session.Store(session)
			if earlier, err = e.transcripts.knownIDs(ctx, r.doc, session); err == nil {
				turn, err = turnSource{r}.turn(ctx, session)
			}
			return err
		})
	})
	if err != nil {
		return nil, e.explain(err, "session")
	}
	if turn.Caller = r.caller; why == answerParked || why == cancelParked {
		turn.Session = l.handle.Session
		return turn, nil // the agent has the turn, and needs a link even if only for a cancel
	}
	if !r.stage.isLive() {
		return nil, nil
	}
	r.intake.reset(earlier)
	r.log.folded = &outcome{state: jsonstate.Of(turn.State)}
	// The stored start is the proof, for any later owner, that the agent may have the turn.
	if stored := r.log.awaitStored(r.ctx) == nil; !stored || !r.stage.isLive() {
		return nil, nil
	}
	return turn, nil
}

// turnKey follows from the document, so that each link of a run has the same one, on any replica.
func (d *runDoc) turnKey() string {
	sum := sha256.Sum256(binary.BigEndian.AppendUint64([]byte(d.Principal.Tenant+"\xff"+d.Principal.User+"\xff"+d.ID), uint64(d.Created.UnixNano())))
	key := ulid.ULID(sum[:16])
	_ = key.SetTime(ulid.Timestamp(d.Created)) // fails only past the year 10889
	return key.String()
}

// turnSource reads from the store what a run's agent is given. Its methods are called without the run's lock.
type turnSource struct{ run *run }

func (s turnSource) turn(ctx context.Context, session *sessionDoc) (turn *Turn, err error) {
	r, e := s.run, s.run.engine
	request, traits := r.doc.Request, r.route.Upstream.Traits()
	turn = &Turn{
		Principal: r.doc.Principal, Key: r.doc.turnKey(), Session: session.upstreamSession(r.route.Name), Orphan: session.Orphan,
		Prompt: request.Prompt, Input: r.doc.own(nil), Agent: request.Agent, State: r.doc.stateAtStart(session),
		Messages: s.messages, CurrentState: s.currentState,
	}
	if r.rerouted.Load() != nil {
		turn.Agent = "" // as in the stored request
	}
	e.pageWarnings.log(&e.log, r.route.Name, r.doc.describePage(turn, traits))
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
		if err := e.recap(ctx, r.doc, session, turn, r.route); err != nil {
			return nil, err
		}
	}
	turn.Files, err = e.files.withData(ctx, &r.doc.RunInfo, request.Files)
	return turn, err
}

func (d *runDoc) stateAtStart(session *sessionDoc) json.RawMessage {
	if d.Request.State != nil {
		return d.Request.State
	}
	return session.State
}

// soFar reads no session: its conversation and state stand still while the run has it.
func (s turnSource) soFar(ctx context.Context) (*sessionDoc, *outcome, error) {
	r := s.run
	session := r.session.Load()
	o, err := r.log.readOutcome(ctx, r.doc.stateAtStart(session))
	return session, o, err
}

// messages is [Turn.Messages].
func (s turnSource) messages(ctx context.Context) (all []event.Message, err error) {
	r, e := s.run, s.run.engine
	defer func() { err = e.explain(err, "session") }()
	session, o, err := s.soFar(ctx)
	if err != nil {
		return nil, err
	}
	earlier, err := e.transcripts.earlier(ctx, r.doc, session)
	if err != nil {
		return nil, err
	}
	all = r.doc.withInstructions(appendTurn(earlier, r.doc.own(o.transcript.Messages())), r.route.Upstream.Traits())
	for i := range all {
		if all[i].Files, err = e.files.withData(ctx, &r.doc.RunInfo, all[i].Files); err != nil {
			return nil, err
		}
	}
	return all, nil
}

// currentState is [Turn.CurrentState].
func (s turnSource) currentState(ctx context.Context) (json.RawMessage, error) {
	_, o, err := s.soFar(ctx)
	if err != nil {
		return nil, s.run.engine.explain(err, "session")
	}
	return o.state.JSON(), nil
}
