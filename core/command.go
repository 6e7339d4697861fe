package core

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// command is a call on a live run. It travels to the owner as JSON, and may be
// repeated when a reply is lost.
type command struct {
	Verb      string    `json:"verb"`
	Principal Principal `json:"principal"`
	Run       string    `json:"run"`
	// ID tells a repeated steer or answer from a second one.
	ID      string   `json:"id,omitempty"`
	Text    string   `json:"text,omitempty"`
	Origin  string   `json:"origin,omitempty"`
	Paused  bool     `json:"paused,omitempty"`
	Answers []Answer `json:"answers,omitempty"`
	Caller  Caller   `json:"caller,omitzero"`
	Follow  follow   `json:"follow,omitzero"`
}

// follow is how far a follower's feed is, and what its watchers need.
type follow struct {
	End      int64  `json:"end,omitempty"`
	Stored   int64  `json:"stored,omitempty"`
	Position uint64 `json:"position,omitempty"`
	Horizon  int64  `json:"horizon,omitempty"`
	// Live asks for records before they are stored. Shaped asks for commits, though for deltas none before Due.
	Live   bool  `json:"live,omitempty"`
	Shaped bool  `json:"shaped,omitempty"`
	Due    int64 `json:"due,omitempty"`
}

const (
	verbSync   = "sync"
	verbStatus = "status"
	verbYield  = "yield"
	verbCancel = "cancel"
	verbSteer  = "steer"
	verbPause  = "pause"
	verbAnswer = "answer"
)

type reply struct {
	Error   *Error `json:"error,omitempty"`
	NotHere bool   `json:"not_here,omitempty"`
	State   State  `json:"state,omitempty"`
	Prompts int    `json:"prompts,omitempty"`
	// Records continue a follower's log, unless it is Behind and must read the
	// journal. The log is stored up to Stored, in the batch at Position.
	Records  []byte `json:"records,omitempty"`
	Behind   bool   `json:"behind,omitempty"`
	Stored   int64  `json:"stored,omitempty"`
	Position uint64 `json:"position,omitempty"`
	Horizon  int64  `json:"horizon,omitempty"`
}

const (
	// syncWait is how long an owner holds a follower's call when nothing happens.
	syncWait = time.Second
	// sendTimeout bounds one call to an owner, which may be frozen.
	sendTimeout = 3 * time.Second
	yieldWait   = 300 * time.Millisecond
)

var errNotHere = errors.New("the run is not on that replica")

func unstored() *Error {
	return refuse(CodeUnavailable, "the proxy's store is unavailable; the request takes effect when it is back").retryAfter(2 * time.Second)
}

// location is where a run is.
type location struct {
	info RunInfo
	// run is set if it is live on this replica. Otherwise owner drives its session, if anyone does.
	run     *run
	owner   string
	session *sessionDoc
}

func (e *Engine) locate(ctx context.Context, key scoped) (location, error) {
	if r := e.liveRun(key); r != nil {
		return location{info: r.doc.RunInfo, run: r, owner: e.self}, nil
	}
	if checkID("run", key.id) != nil {
		return location{}, ErrNotFound
	}
	doc, err := e.loadRun(ctx, key)
	if err != nil {
		return location{}, err
	}
	if doc.AliasOf != "" {
		at, err := e.locate(ctx, scoped{key.Principal, doc.AliasOf})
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
		at.info.State, at.run = StateRunning, e.liveRun(key)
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
	if done, ok := e.finished.Peek(key); ok && done.created.Equal(at.info.Created) {
		at.info.Pin = done.pin
	}
	return at, nil
}

// call takes a command to wherever the run is, through a change of owner if need be.
func (e *Engine) call(ctx context.Context, c command) (reply, error) {
	for attempt := 0; ; attempt++ {
		at, err := e.locate(ctx, scoped{c.Principal, c.Run})
		if err != nil {
			return reply{}, err
		}
		c.Run = at.info.ID
		switch state := at.info.State; {
		case state == StateQueued && c.Verb == verbCancel:
			if err = e.cancelQueued(ctx, at); !errors.Is(err, errNotHere) {
				return reply{}, err
			}
		case state != StateRunning && c.Verb == verbStatus:
			return reply{State: state}, nil
		case state != StateRunning:
			return reply{}, notRunning()
		default:
			answer, err := e.send(ctx, at, c)
			if err == nil || CodeOf(err) != "" {
				return answer, err
			}
			if at.run == nil {
				_ = e.rescue(ctx, at) // tried again below
			}
		}
		if !clock.Sleep(ctx, backoff(attempt, 400*time.Millisecond)) {
			return reply{}, refuse(CodeUnavailable, "the replica that owns the run does not answer").retryAfter(2 * time.Second)
		}
	}
}

// send makes one attempt at a run's owner.
func (e *Engine) send(ctx context.Context, at location, c command) (reply, error) {
	if at.owner == e.self {
		return e.executeHere(ctx, c)
	}
	request, err := codec.Marshal(c)
	if err != nil {
		return reply{}, refuse(CodeInvalid, "the request holds malformed JSON")
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	data, err := e.cluster.Call(ctx, at.owner, request)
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

func (e *Engine) executeHere(ctx context.Context, c command) (reply, error) {
	r := e.liveRun(scoped{c.Principal, c.Run})
	if r == nil {
		return reply{}, errNotHere
	}
	return r.execute(ctx, c)
}

// answerCall serves [Cluster.Call].
func (e *Engine) answerCall(request []byte) []byte {
	ctx, cancel := context.WithTimeout(e.ctx, callTimeout)
	defer cancel()
	var c command
	var answer reply
	err := codec.Unmarshal(request, &c)
	if err == nil {
		answer, err = e.executeHere(ctx, c)
	}
	answer.NotHere = err != nil && !errors.As(err, &answer.Error)
	data, _ := codec.Marshal(answer) // a reply holds nothing that cannot be marshalled
	return data
}
