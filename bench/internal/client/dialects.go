package client

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"net/url"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/bench/internal/word"
)

func startAGUI(ctx context.Context, c *Client, session, prompt string) (Run, source, error) {
	run := Run{cmp.Or(session, uuid.NewString()), uuid.NewString()}
	from, err := postAGUI(ctx, c, run, prompt)
	return run, from, err
}

func watchAGUI(ctx context.Context, c *Client, run Run) (source, error) {
	return postAGUI(ctx, c, run, "again")
}

func postAGUI(ctx context.Context, c *Client, run Run, prompt string) (source, error) {
	return c.openSSE(ctx, cmp.Or(c.AGUIPath, "/chat/agui/stream"), fmt.Sprintf(
		`{"threadId":"%s","runId":"%s","messages":[{"id":"%s","role":"user","content":%s}],"tools":[],"context":[],"state":{},"forwardedProps":{}}`,
		run.Session, run.ID, uuid.NewString(), quote(prompt)))
}

func readAGUI(_, data []byte) ([]byte, error) {
	switch string(word.Member(data, `"type"`)) {
	case "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_CHUNK":
		return word.Member(data, `"delta"`), nil
	case "RUN_FINISHED":
		return nil, io.EOF
	case "RUN_ERROR":
		return nil, badEnding(data)
	}
	return nil, nil
}

func startHermes(ctx context.Context, c *Client, session, prompt string) (Run, source, error) {
	if session == "" {
		reply, err := c.call(ctx, "/api/session/new", "{}")
		if err != nil {
			return Run{}, nil, err
		}
		session = string(word.Member(reply, `"session_id"`))
	}
	reply, err := c.call(ctx, "/api/chat/start", fmt.Sprintf(`{"session_id":"%s","message":%s}`, session, quote(prompt)))
	if err != nil {
		return Run{}, nil, err
	}
	run := Run{session, string(word.Member(reply, `"stream_id"`))}
	from, err := watchHermes(ctx, c, run)
	return run, from, err
}

func watchHermes(ctx context.Context, c *Client, run Run) (source, error) {
	return c.openSSE(ctx, "/api/chat/stream?stream_id="+url.QueryEscape(run.ID), "")
}

func readHermes(name, data []byte) ([]byte, error) {
	switch string(name) {
	case "token":
		return word.Member(data, `"text"`), nil
	case "stream_end":
		return nil, io.EOF
	case "apperror", "error", "cancel":
		return nil, badEnding(data)
	}
	return nil, nil
}

func startKoder(ctx context.Context, c *Client, session, prompt string) (Run, source, error) {
	body := fmt.Sprintf(`{"session_id":"%s","prompt":%s}`, cmp.Or(session, uuid.NewString()), quote(prompt))
	reply, err := c.call(ctx, "/v1/agent/runs", body)
	if err != nil {
		return Run{}, nil, err
	}
	run := Run{string(word.Member(reply, `"session_id"`)), string(word.Member(reply, `"run_id"`))}
	from, err := watchKoder(ctx, c, run)
	return run, from, err
}

func watchKoder(ctx context.Context, c *Client, run Run) (source, error) {
	path := "/v1/agent/runs/" + url.PathEscape(run.ID) + "/stream"
	switch c.Transport {
	case GRPC:
		return c.openRPC(ctx, run.ID)
	case WebSocket:
		return c.openSocket(ctx, path+"?detail=full", "koder-agent-stream-v1")
	case Shaped:
		return c.openSSE(ctx, path, "")
	}
	return c.openSSE(ctx, path+"?detail=full", "")
}

func readKoder(_, data []byte) ([]byte, error) {
	switch kind := word.Member(data, `"type"`); {
	case string(kind) == "text.delta":
		return word.Member(data, `"text"`), nil
	case string(kind) != "run.lifecycle" || word.Member(data, `"child_id"`) != nil:
		return nil, nil
	}
	switch string(word.Member(data, `"state"`)) {
	case "done":
		return nil, io.EOF
	case "error", "aborted":
		return nil, badEnding(data)
	}
	return nil, nil
}

// Listen opens a KDCube stream that belongs to no run.
func (c *Client) Listen(ctx context.Context) (*Stream, error) {
	from, err := c.openPeer(ctx, uuid.NewString())
	return c.stream(Run{}, from, err)
}

func (c *Client) openPeer(ctx context.Context, id string) (source, error) {
	from, err := c.openSSE(ctx, "/sse/stream?stream_id="+id, "")
	if err != nil {
		return nil, err
	}
	for name := []byte(nil); string(name) != "ready"; {
		if name, _, err = from.next(); err != nil {
			_ = from.Close()
			return nil, fmt.Errorf("the stream ended before it was ready: %w", err)
		}
	}
	return from, nil
}

// postAsPeer opens a stream with the id, and then posts what is to be answered on it.
func (c *Client) postAsPeer(ctx context.Context, id, path, body string) (from source, reply []byte, err error) {
	if from, err = c.openPeer(ctx, id); err != nil {
		return nil, nil, err
	}
	if reply, err = c.call(ctx, path+"?stream_id="+id, body); err != nil {
		_ = from.Close()
	}
	return from, reply, err
}

func startKDCube(ctx context.Context, c *Client, session, prompt string) (Run, source, error) {
	run := Run{cmp.Or(session, uuid.NewString()), "turn_" + uuid.NewString()}
	body := fmt.Sprintf(`{"message":{"message":%s,"conversation_id":"%s","turn_id":"%s","chat_history":[]}}`, quote(prompt), run.Session, run.ID)
	if c.Transport == SocketIO {
		from, err := c.openSocketIO(ctx, body)
		return run, from, err
	}
	from, reply, err := c.postAsPeer(ctx, uuid.NewString(), "/sse/chat", body)
	run.ID = string(word.Member(reply, `"turn_id"`))
	return run, from, err
}

func watchKDCube(ctx context.Context, c *Client, run Run) (source, error) {
	id := uuid.NewString()
	from, _, err := c.postAsPeer(ctx, id, "/sse/conv_status.get", fmt.Sprintf(`{"conversation_id":"%s","stream_id":"%s"}`, run.Session, id))
	return from, err
}

func readKDCube(name, data []byte) ([]byte, error) {
	switch string(name) {
	case "chat_delta":
		if string(word.Member(data, `"marker"`)) == "answer" {
			return word.Member(data, `"text"`), nil
		}
	case "chat_complete":
		return nil, io.EOF
	case "chat_error":
		return nil, badEnding(data)
	}
	return nil, nil
}
