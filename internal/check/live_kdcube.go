package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/internal/transport/remote"
)

type kdcubeClient struct {
	*probe
	login string // the user's session, which is not a conversation
}

func newKDCubeClient(p *probe) client { return &kdcubeClient{probe: p} }

// kdcubeRequest holds both generations of the request, since each server reads only its own.
type kdcubeRequest struct {
	kdcubeAddress
	Events      []kdcubeUserEvent `json:"external_events"`
	Message     kdcubeMessage     `json:"message"`
	Attachments [0]struct{}       `json:"attachment_meta"`
}

type kdcubeAddress struct {
	Conversation string      `json:"conversation_id,omitempty"`
	Bundle       string      `json:"bundle_id,omitempty"`
	Target       string      `json:"target_turn_id,omitempty"`
	History      [0]struct{} `json:"chat_history"`
}

type kdcubeMessage struct {
	kdcubeAddress
	Text  string `json:"message"`
	Turn  string `json:"turn_id"`
	Kind  string `json:"message_kind,omitempty"`
	Steer bool   `json:"steer,omitempty"`
}

type kdcubeUserEvent struct {
	Type     string `json:"type"`
	Source   string `json:"event_source_id"`
	Reactive bool   `json:"reactive"`
	Payload  struct {
		MIME  string `json:"mime"`
		Event struct {
			Text string `json:"text"`
		} `json:"event"`
	} `json:"payload"`
}

type kdcubeAck struct {
	Status       string `json:"status"`
	Conversation string `json:"conversation_id"`
	Turn         string `json:"turn_id"`
	Active       string `json:"active_turn_id"`
}

// post sends a prompt, or a stop if there is none.
func (c *kdcubeClient) post(ctx context.Context, t *turn, prompt string) (kdcubeAck, error) {
	address := kdcubeAddress{Conversation: t.session, Bundle: c.options.Agent}
	message := kdcubeMessage{Text: prompt, Turn: "turn_" + uuid.NewString()}
	said := kdcubeUserEvent{Type: "event.user.prompt", Source: "chat.message", Reactive: true}
	said.Payload.MIME, said.Payload.Event.Text = "text/plain", prompt
	if prompt == "" {
		address.Target, message.Kind, message.Steer, said.Type = t.id, "steer", true, "event.user.steer"
	}
	message.kdcubeAddress = address
	var ack kdcubeAck
	err := c.remote.Call(ctx, remote.Request{
		Path: "/sse/chat", Query: url.Values{"stream_id": {t.peer}}, Header: http.Header{"User-Session-Id": {c.login}},
		JSON: kdcubeRequest{kdcubeAddress: address, Events: []kdcubeUserEvent{said}, Message: message},
	}, &ack)
	ack.Turn = cmp.Or(ack.Turn, message.Turn) // the older server keeps the client's id and does not repeat it
	return ack, err
}

func (c *kdcubeClient) connect(ctx context.Context, t *turn) error {
	if c.login == "" {
		var profile struct {
			Session string `json:"session_id"`
		}
		if err := c.remote.Call(ctx, remote.Request{Path: "/profile"}, &profile); err != nil {
			return err
		}
		if c.login = profile.Session; c.login == "" {
			return errors.New("the reply to /profile has no session_id")
		}
	}
	t.peer = uuid.NewString()
	query := url.Values{"stream_id": {t.peer}, "user_session_id": {c.login}}
	if err := t.attach(ctx, remote.Request{Path: "/sse/stream", Query: query}); err != nil {
		return err
	}
	if err := t.read(func() bool { return t.name == "ready" }); err != nil {
		return fmt.Errorf("no ready frame came: %s", c.explain(err))
	}
	return nil
}

func (c *kdcubeClient) send(ctx context.Context, t *turn, prompt string) error {
	if err := c.connect(ctx, t); err != nil {
		return err
	}
	ack, err := c.post(ctx, t, prompt)
	switch {
	case err != nil:
		return err
	case ack.Status == "followup_accepted" || ack.Status == "external_event_accepted":
		return &busyError{how: ack.Status, active: ack.Active}
	case ack.Status != "processing_started":
		return fmt.Errorf("the acknowledgement's status is %q", ack.Status)
	case ack.Conversation == "":
		return errors.New("the acknowledgement has no conversation_id")
	}
	t.id, t.session, t.conversation = ack.Turn, ack.Conversation, ack.Conversation
	return nil
}

func (c *kdcubeClient) cancel(ctx context.Context, t *turn) (bool, error) {
	_, err := c.post(ctx, t, "")
	return false, err
}
