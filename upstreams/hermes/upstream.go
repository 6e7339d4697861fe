// Package hermes is the client of a Hermes server.
package hermes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/bytedance/sonic"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/hermes"
	"github.com/dragoman/dragoman/upstreams"
)

const maxDeferred = 4096

type upstream struct {
	upstreams.Options
	logins *logins
	// deferred holds, by the turn's key, what was made for a turn that the server has put off.
	deferred *lru.Cache[string, preparation]
}

// New returns the client of one server.
func New(o upstreams.Options) (core.Upstream, error) {
	deferred, err := lru.New[string, preparation](maxDeferred)
	return &upstream{o, newLogins(o.Client, o.Config.Password), deferred}, err
}

func (*upstream) Traits() core.Traits { return core.Traits{Files: true, Modes: true} }

// submission is the body of every route that starts a turn. Each reads its own key for the text.
type submission struct {
	Session     string       `json:"session_id,omitempty"`
	Message     string       `json:"message,omitempty"`
	Question    string       `json:"question,omitempty"`
	Prompt      string       `json:"prompt,omitempty"`
	Args        string       `json:"args,omitempty"`
	Model       string       `json:"model,omitempty"`
	Attachments []attachment `json:"attachments,omitempty"`
	translator.Choices
}

type started struct {
	Stream  string `json:"stream_id"`
	Session string `json:"session_id"`
	Status  string `json:"status"`
}

// preparation is what a turn needs at the server before it can be submitted.
type preparation struct {
	session string
	// created is true if the session was made for this turn.
	created bool
	uploads []attachment
}

// Start goes on where an earlier attempt at the same turn was put off.
func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	ready, found := u.deferred.Peek(turn.Key)
	if u.deferred.Remove(turn.Key); !found {
		ready.session = turn.Session
	}
	l := u.newLink(turn, core.Handle{Session: ready.session})
	err := notNow(l.start(ctx, &ready))
	if err == nil {
		return l, nil
	}
	if _, later := errors.AsType[*core.NotNow](err); later {
		u.deferred.Add(turn.Key, ready)
	}
	return nil, err
}

// start makes a new session where there is none, or the server has lost it.
func (l *link) start(ctx context.Context, ready *preparation) error {
	if ready.session != "" {
		if !ready.created && !isHidden(l.turn.Mode) {
			l.before = l.readTotals(ctx)
		}
		if err := l.submit(ctx, ready); upstreams.StatusOf(err) != http.StatusNotFound {
			return err
		}
	}
	l.before, *ready = totals{}, preparation{}
	if err := l.createSession(ctx); err != nil {
		return err
	}
	ready.session, ready.created = l.Handle().Session, true
	return l.submit(ctx, ready)
}

func isHidden(mode core.Mode) bool { return mode == core.ModeAside || mode == core.ModeBackground }

// notNow takes a 409 for a busy session only if it names the stream to wait for. No wait mends the others.
func notNow(err error) error {
	refusal, ok := errors.AsType[*upstreams.StatusError](err)
	if ok && refusal.Status == http.StatusConflict && member(refusal, "active_stream_id") == "" {
		return err
	}
	return upstreams.NotNow(err)
}

func member(refusal *upstreams.StatusError, name string) string {
	return translators.Text(translators.Get(translators.Cleaned(refusal.Body), name))
}

func (u *upstream) Resume(ctx context.Context, turn *core.Turn, handle core.Handle) (core.Link, error) {
	l := u.newLink(turn, handle)
	l.before = l.readTotals(ctx) // they change only when the turn ends
	return l, nil
}

func (l *link) submission() submission {
	body := submission{Session: l.Handle().Session, Model: cmp.Or(l.turn.Agent, l.Config.Model)}
	if len(l.turn.Extra) > 0 {
		_ = sonic.Unmarshal(l.turn.Extra, &body.Choices) // the downstream wrote it from the same type
	}
	return body
}

func (l *link) createSession(ctx context.Context) error {
	body := l.submission()
	body.Session = ""
	var reply struct {
		Session struct {
			ID string `json:"session_id"`
		} `json:"session"`
	}
	if err := l.post(ctx, "/api/session/new", body, &reply); err != nil {
		return fmt.Errorf("creating a session: %w", err)
	}
	if reply.Session.ID == "" {
		return errors.New("creating a session: its reply has no session_id")
	}
	l.setSession(reply.Session.ID)
	return nil
}

func (l *link) submit(ctx context.Context, ready *preparation) error {
	if err := l.upload(ctx, ready); err != nil {
		return err
	}
	body, path, mode := l.submission(), "/api/chat/start", l.turn.Mode
	if body.Attachments = ready.uploads; ready.created && isHidden(mode) {
		mode = "" // there is no parent to branch from
	}
	switch text := withFileNote(l.turn.Prompt, body.Attachments); mode {
	case core.ModeAside:
		path, body.Question = "/api/btw", text
	case core.ModeBackground:
		path, body.Prompt = "/api/background", text
	case core.ModeGoal:
		path, body.Args = "/api/goal", text
	default:
		body.Message = text
	}
	var reply started
	if err := l.post(ctx, path, body, &reply); err != nil {
		return err
	}
	if reply.Stream == "" && reply.Status != "suppressed" {
		return errors.New("its reply to the turn has no stream_id")
	}
	l.stream = reply.Stream
	if isHidden(mode) {
		l.setSession(reply.Session) // the hidden run's own, never the parent's
	} else {
		l.setSession(cmp.Or(reply.Session, body.Session))
	}
	return nil
}

func (u *upstream) Goal(ctx context.Context, turn *core.Turn, action string) (*core.Goal, error) {
	var reply struct {
		Goal *struct {
			Text     string `json:"goal"`
			Status   string `json:"status"`
			Turns    int    `json:"turns_used"`
			MaxTurns int    `json:"max_turns"`
		} `json:"goal"`
	}
	err := u.logins.call(ctx, turn, upstreams.Request{Path: "/api/goal", JSON: submission{Session: turn.Session, Args: action}}, &reply)
	if refusal, ok := errors.AsType[*upstreams.StatusError](err); ok {
		switch word := member(refusal, "error"); {
		case word == "no_goal" || refusal.Status == http.StatusNotFound:
			return nil, nil
		case word == "unavailable":
			return nil, &core.Error{Code: core.CodeUnsupported, Message: "the agent has no goals"}
		}
	}
	if err != nil || reply.Goal == nil || reply.Goal.Status == "cleared" {
		return nil, err
	}
	return (*core.Goal)(reply.Goal), nil
}

var (
	_ core.Resumer    = (*upstream)(nil)
	_ core.GoalKeeper = (*upstream)(nil)
)
