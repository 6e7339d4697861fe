package client

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/bytedance/sonic"
)

// hermesLogin earns the jar a cookie, if there is a password.
func (c *Client) hermesLogin(ctx context.Context) error {
	if c.Password == "" {
		return nil
	}
	_, err := c.logIn(func() (http.Header, error) {
		_, err := c.call(ctx, request{path: "/api/auth/login", body: map[string]string{"password": c.Password}})
		return http.Header{}, err
	})
	return err
}

func submitHermes(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error) {
	run := Run{Session: session}
	if err := c.hermesLogin(ctx); err != nil {
		return run, nil, err
	}
	if session == "" {
		made, err := c.fetch(ctx, request{path: "/api/session/new", body: struct{}{}}, "session_id")
		if err != nil {
			return run, nil, err
		}
		run.Session = made[0]
	}
	body := struct {
		Session string `json:"session_id"`
		Message string `json:"message"`
		Model   string `json:"model,omitempty"`
	}{run.Session, prompt, c.Agent}
	started, err := c.fetch(ctx, request{path: "/api/chat/start", body: body}, "stream_id")
	if err == nil {
		run.ID = started[0]
	}
	return run, nil, err
}

// watchHermes takes a frame's id as the cursor, or its sequence number alone, as the web page sends it.
func watchHermes(ctx context.Context, c *Client, run Run, cursor string) (*Stream, error) {
	if err := c.hermesLogin(ctx); err != nil {
		return nil, err
	}
	r := request{path: "/api/chat/stream", query: url.Values{"stream_id": {run.ID}}, header: http.Header{}}
	if strings.Contains(cursor, ":") {
		r.header.Set("Last-Event-ID", cursor)
	} else if cursor != "" {
		r.query["replay"], r.query["after_seq"] = []string{"1"}, []string{cursor}
	}
	return c.openSSE(ctx, r)
}

func cancelHermes(ctx context.Context, c *Client, run Run) (bool, error) {
	if err := c.hermesLogin(ctx); err != nil {
		return false, err
	}
	data, err := c.call(ctx, request{path: "/api/chat/cancel", query: url.Values{"stream_id": {run.ID}}})
	if err != nil {
		return false, err
	}
	var reply struct {
		Cancelled bool `json:"cancelled"`
	}
	err = sonic.Unmarshal(data, &reply)
	return reply.Cancelled, err
}

func readHermes(frame Frame) ([]byte, error) {
	switch string(frame.Name) {
	case "token":
		return Member(frame.Data, `"text"`), nil
	case "stream_end":
		return nil, io.EOF
	case "apperror", "error", "cancel":
		return nil, badEnding(frame)
	}
	return nil, nil
}
