package hermes

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

func (l *link) Cancel(ctx context.Context) error {
	if l.stream == "" {
		return nil
	}
	return l.logins.call(ctx, l.turn, upstreams.Request{Path: "/api/chat/cancel", Query: url.Values{"stream_id": {l.stream}}}, nil)
}

func (l *link) Steer(ctx context.Context, text string) error {
	body := struct {
		Session string `json:"session_id"`
		Text    string `json:"text"`
	}{l.Handle().Session, text}
	var reply struct {
		Accepted bool   `json:"accepted"`
		Fallback string `json:"fallback"`
	}
	if err := l.post(ctx, "/api/chat/steer", body, &reply); err != nil || reply.Accepted {
		return err
	}
	return fmt.Errorf("it answered %.40q", reply.Fallback)
}

// Answer may be repeated after a failure: the server takes an answer twice without harm.
func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	for _, answer := range answers {
		send := l.approve
		if answer.Question.Is(event.FieldType, "question") {
			send = l.clarify
		}
		if err := send(ctx, answer); err != nil {
			return notNow(err)
		}
	}
	return nil
}

// ownID is empty for a prompt that came without an id, and that the proxy named. The server then takes its oldest.
func ownID(answer core.Answer) string {
	if number, minted := strings.CutPrefix(answer.Prompt, "prompt_"); minted && sequence([]byte(number)) > 0 {
		return ""
	}
	return answer.Prompt
}

func (l *link) approve(ctx context.Context, answer core.Answer) error {
	body := struct {
		Session string `json:"session_id"`
		ID      string `json:"approval_id,omitempty"`
		Choice  string `json:"choice"`
	}{l.Handle().Session, ownID(answer), "once"}
	if !answer.Approved {
		body.Choice = "deny"
	} else if answer.Choice == "session" || answer.Choice == "always" {
		body.Choice = answer.Choice
	}
	reply := struct {
		OK bool `json:"ok"`
	}{true}
	// After a timeout the server has usually denied by itself, and moved on.
	if err := l.post(ctx, "/api/approval/respond", body, &reply); err != nil || reply.OK || answer.Status != "" {
		return err
	}
	return errors.New("it has no such approval pending")
}

func (l *link) clarify(ctx context.Context, answer core.Answer) error {
	// The server refuses an empty response, and would go on waiting.
	wordless := "The user gave no answer."
	if answer.Approved {
		wordless = "yes"
	}
	body := struct {
		Session  string `json:"session_id"`
		ID       string `json:"clarify_id,omitempty"`
		Response string `json:"response"`
	}{l.Handle().Session, ownID(answer), cmp.Or(strings.TrimSpace(answer.Text), translators.Text(translators.Cleaned(answer.Value)), wordless)}
	if err := l.post(ctx, "/api/clarify/respond", body, nil); upstreams.StatusOf(err) != http.StatusConflict {
		return err
	}
	return nil // the question has expired there, and the agent has moved on
}

var (
	_ core.Steerer  = (*link)(nil)
	_ core.Answerer = (*link)(nil)
)
