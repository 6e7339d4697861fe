package client

import (
	"context"
	"io"
	"net/http"
	"net/url"
)

// KoderRuns is the path under which Koder's routes are.
const KoderRuns = "/v1/agent/runs"

func submitKoder(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error) {
	body := struct {
		Prompt  string `json:"prompt"`
		Session string `json:"session_id,omitempty"`
		Agent   string `json:"agent,omitempty"`
	}{prompt, session, c.Agent}
	ids, err := c.fetch(ctx, request{path: KoderRuns, body: body}, "session_id", "run_id")
	if err != nil {
		return Run{Session: session}, nil, err
	}
	return Run{Session: ids[0], ID: ids[1]}, nil, nil
}

func watchKoder(ctx context.Context, c *Client, run Run, cursor string) (*Stream, error) {
	r := request{path: KoderRuns + "/" + url.PathEscape(run.ID) + "/stream", header: http.Header{}}
	if cursor != "" && cursor != "0" {
		r.header.Set("Last-Event-ID", cursor)
	}
	if c.Transport != Shaped {
		r.query = url.Values{"detail": {"full"}}
	}
	switch c.Transport {
	case GRPC:
		return c.openRPC(ctx, run.ID)
	case WebSocket:
		socket, err := c.openSocket(ctx, r, "koder-agent-stream-v1")
		if err != nil {
			return nil, err
		}
		return &Stream{from: socket}, nil
	}
	return c.openSSE(ctx, r)
}

func cancelKoder(ctx context.Context, c *Client, run Run) (bool, error) {
	_, err := c.call(ctx, request{path: KoderRuns + "/" + url.PathEscape(run.ID) + "/cancel", body: struct{}{}})
	return false, err
}

func readKoder(frame Frame) ([]byte, error) {
	switch kind := Member(frame.Data, `"type"`); {
	case string(kind) == "text.delta":
		return Member(frame.Data, `"text"`), nil
	case string(kind) != "run.lifecycle" || Member(frame.Data, `"child_id"`) != nil:
		return nil, nil
	}
	switch string(Member(frame.Data, `"state"`)) {
	case "done":
		return nil, io.EOF
	case "error", "aborted":
		return nil, badEnding(frame)
	}
	return nil, nil
}
