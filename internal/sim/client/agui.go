package client

import (
	"cmp"
	"context"
	"io"

	"github.com/google/uuid"
)

// AGUIPath is where dragoman and KAP serve AG-UI.
const AGUIPath = "/chat/agui/stream"

type aguiInput struct {
	Thread   string        `json:"threadId"`
	Run      string        `json:"runId"`
	Version  string        `json:"protocolVersion,omitempty"`
	Messages []aguiMessage `json:"messages"`
	State    struct{}      `json:"state"`
	Tools    [0]struct{}   `json:"tools"`
	Context  [0]struct{}   `json:"context"`
	Props    struct {
		Agent string `json:"agent,omitempty"`
	} `json:"forwardedProps"`
}

type aguiMessage struct {
	ID      string `json:"id"`
	Role    string `json:"role"`
	Content string `json:"content"`
}

func submitAGUI(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error) {
	run := Run{Session: cmp.Or(session, uuid.NewString()), ID: uuid.NewString()}
	stream, err := postAGUI(ctx, c, run, prompt)
	return run, stream, err
}

// watchAGUI posts the run's id again, which reattaches.
func watchAGUI(ctx context.Context, c *Client, run Run, _ string) (*Stream, error) {
	return postAGUI(ctx, c, run, "again")
}

func postAGUI(ctx context.Context, c *Client, run Run, prompt string) (*Stream, error) {
	input := aguiInput{Thread: run.Session, Run: run.ID, Messages: []aguiMessage{{uuid.NewString(), "user", prompt}}}
	if input.Props.Agent = c.Agent; !c.Legacy {
		input.Version = "1.0"
	}
	r := request{path: AGUIPath, body: input}
	if c.Endpoint {
		r.path = ""
	}
	if c.Dialect == KAP {
		r.body = map[string]string{"threadId": run.Session, "runId": run.ID, "message": prompt, "system_type": cmp.Or(c.Agent, "adk")}
	}
	return c.openSSE(ctx, r)
}

func readAGUI(frame Frame) ([]byte, error) {
	switch string(Member(frame.Data, `"type"`)) {
	case "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_CHUNK":
		return Member(frame.Data, `"delta"`), nil
	case "RUN_FINISHED":
		return nil, io.EOF
	case "RUN_ERROR":
		return nil, badEnding(frame)
	}
	return nil, nil
}
