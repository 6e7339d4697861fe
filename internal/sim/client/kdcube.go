package client

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"regexp"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"
)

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

// kdcubeChat is a prompt, or a stop of the run if there is none.
func (c *Client) kdcubeChat(run Run, prompt string) kdcubeRequest {
	address := kdcubeAddress{Conversation: run.Session, Bundle: c.Agent}
	message := kdcubeMessage{Text: prompt, Turn: "turn_" + uuid.NewString()}
	said := kdcubeUserEvent{Type: "event.user.prompt", Source: "chat.message", Reactive: true}
	said.Payload.MIME, said.Payload.Event.Text = "text/plain", prompt
	if prompt == "" {
		address.Target, message.Kind, message.Steer, said.Type = run.ID, "steer", true, "event.user.steer"
	}
	message.kdcubeAddress = address
	return kdcubeRequest{kdcubeAddress: address, Events: []kdcubeUserEvent{said}, Message: message}
}

const userSessionHeader = "User-Session-Id"

// kdcubeLogin returns the user's session, which is not a conversation.
func (c *Client) kdcubeLogin(ctx context.Context) (http.Header, error) {
	return c.logIn(func() (http.Header, error) {
		profile, err := c.fetch(ctx, request{path: "/profile"}, "session_id")
		return http.Header{userSessionHeader: profile}, err
	})
}

func (c *Client) postAsPeer(ctx context.Context, peer, path string, body any) ([]byte, error) {
	login, err := c.kdcubeLogin(ctx)
	if err != nil {
		return nil, err
	}
	return c.call(ctx, request{path: path, query: url.Values{"stream_id": {peer}}, header: login, body: body})
}

// Listen opens a KDCube stream that belongs to no run.
func (c *Client) Listen(ctx context.Context) (*Stream, error) {
	stream, err := c.openPeer(ctx, uuid.NewString())
	return c.adopt(stream, Run{}), err
}

var readyFrame = regexp.MustCompile(`event: ?ready\s`)

// openPeer returns once the server is ready, with the stream's body still whole.
func (c *Client) openPeer(ctx context.Context, peer string) (*Stream, error) {
	login, err := c.kdcubeLogin(ctx)
	if err != nil {
		return nil, err
	}
	stream, err := c.openSSE(ctx, request{path: "/sse/stream", query: url.Values{"stream_id": {peer}, "user_session_id": {login.Get(userSessionHeader)}}})
	if err != nil {
		return nil, err
	}
	var head []byte
	for piece, start := make([]byte, 1<<10), io.LimitReader(stream.Body, 64<<10); !readyFrame.Match(head); {
		n, err := start.Read(piece)
		if head = append(head, piece[:n]...); n == 0 && err != nil {
			stream.Close()
			return nil, fmt.Errorf("no ready frame came: %w", err)
		}
	}
	stream.Body = io.MultiReader(bytes.NewReader(head), stream.Body)
	return stream, nil
}

func submitKDCube(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error) {
	if c.Transport == SocketIO { // its acknowledgement comes among the frames, so the ids are the client's
		chat := c.kdcubeChat(Run{Session: cmp.Or(session, uuid.NewString())}, prompt)
		stream, err := c.openSocketIO(ctx, chat)
		return Run{Session: chat.Conversation, ID: chat.Message.Turn}, stream, err
	}
	run := Run{Session: session, peer: uuid.NewString()}
	stream, err := c.openPeer(ctx, run.peer)
	if err != nil {
		return run, nil, err
	}
	chat := c.kdcubeChat(run, prompt)
	ack, err := readAck(c.postAsPeer(ctx, run.peer, "/sse/chat", chat))
	if err != nil {
		stream.Close()
		return run, nil, err
	}
	// The older server keeps the client's id and does not repeat it.
	run.Session, run.ID = ack.Conversation, cmp.Or(ack.Turn, chat.Message.Turn)
	return run, stream, nil
}

func readAck(reply []byte, err error) (ack kdcubeAck, _ error) {
	switch {
	case err != nil:
	case sonic.Unmarshal(reply, &ack) != nil:
		err = errors.New("the acknowledgement is not the expected JSON")
	case ack.Status == "followup_accepted" || ack.Status == "external_event_accepted":
		err = &BusyError{How: ack.Status, Active: ack.Active}
	case ack.Status != "processing_started":
		err = fmt.Errorf("the acknowledgement's status is %q", ack.Status)
	case ack.Conversation == "":
		err = errors.New("the acknowledgement has no conversation_id")
	}
	return ack, err
}

func watchKDCube(ctx context.Context, c *Client, run Run, _ string) (*Stream, error) {
	peer := uuid.NewString()
	stream, err := c.openPeer(ctx, peer)
	if err != nil {
		return nil, err
	}
	if _, err := c.postAsPeer(ctx, peer, "/sse/conv_status.get", map[string]string{"conversation_id": run.Session, "stream_id": peer}); err != nil {
		stream.Close()
		return nil, err
	}
	return stream, nil
}

func cancelKDCube(ctx context.Context, c *Client, run Run) (bool, error) {
	_, err := c.postAsPeer(ctx, run.peer, "/sse/chat", c.kdcubeChat(run, ""))
	return false, err
}

func readKDCube(frame Frame) ([]byte, error) {
	switch string(frame.Name) {
	case "chat_delta":
		if string(Member(frame.Data, `"marker"`)) == "answer" {
			return Member(frame.Data, `"text"`), nil
		}
	case "chat_complete":
		return nil, io.EOF
	case "chat_error":
		return nil, badEnding(frame)
	}
	return nil, nil
}
