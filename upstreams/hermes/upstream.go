// Package hermes is the client of a Hermes server.
package hermes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	translator "github.com/dragoman/dragoman/translators/hermes"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	logins *logins
}

// New returns the client of one server.
func New(o upstreams.Options) (core.Upstream, error) {
	logins, err := newLogins(o.Client, o.Config.Password)
	if err != nil {
		return nil, err
	}
	return &upstream{o, logins}, nil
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

// Start makes a new session where there is none, or the server has lost it.
func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	l := u.newLink(turn, core.Handle{Session: turn.Session})
	mode := turn.Mode
	if turn.Session != "" {
		if !isHidden(mode) {
			l.before = l.readTotals(ctx)
		}
		err := l.submit(ctx, mode)
		if upstreams.StatusOf(err) != http.StatusNotFound {
			return l.orError(err)
		}
	}
	if l.before = (totals{}); isHidden(mode) {
		mode = "" // there is no parent to branch from
	}
	if err := l.createSession(ctx); err != nil {
		return l.orError(err)
	}
	return l.orError(l.submit(ctx, mode))
}

func isHidden(mode core.Mode) bool { return mode == core.ModeAside || mode == core.ModeBackground }

func (l *link) orError(err error) (core.Link, error) {
	if err != nil {
		return nil, upstreams.NotNow(err)
	}
	return l, nil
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

func (l *link) submit(ctx context.Context, mode core.Mode) (err error) {
	body, path := l.submission(), "/api/chat/start"
	if body.Attachments, err = l.upload(ctx); err != nil {
		return err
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
		switch word := errorWord(refusal.Body); {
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

func errorWord(body []byte) string {
	var reply struct {
		Error string `json:"error"`
	}
	_ = sonic.Unmarshal(body, &reply) // any other body has no word
	return reply.Error
}

var (
	_ core.Resumer    = (*upstream)(nil)
	_ core.GoalKeeper = (*upstream)(nil)
)
