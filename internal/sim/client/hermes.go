package client

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/bytedance/sonic"
)

// hermesLogin returns the cookie that the password gives, if there is a password.
func (c *Client) hermesLogin(ctx context.Context) (http.Header, error) {
	return c.logIn(func() (http.Header, error) {
		if c.Password == "" {
			return http.Header{}, nil
		}
		response, err := c.send(ctx, request{path: "/api/auth/login", body: map[string]string{"password": c.Password}}, "application/json")
		if err != nil {
			return nil, err
		}
		var pairs []string
		for _, cookie := range response.Cookies() {
			pairs = append(pairs, cookie.Name+"="+cookie.Value)
		}
		return http.Header{"Cookie": {strings.Join(pairs, "; ")}}, response.Body.Close()
	})
}

func submitHermes(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error) {
	run := Run{Session: session}
	login, err := c.hermesLogin(ctx)
	if err != nil {
		return run, nil, err
	}
	if session == "" {
		made, err := c.fetch(ctx, request{path: "/api/session/new", header: login, body: struct{}{}}, "session_id")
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
	started, err := c.fetch(ctx, request{path: "/api/chat/start", header: login, body: body}, "stream_id")
	if err == nil {
		run.ID = started[0]
	}
	return run, nil, err
}

// watchHermes takes a frame's id as the cursor, or its sequence number alone, as the web page sends it.
func watchHermes(ctx context.Context, c *Client, run Run, cursor string) (*Stream, error) {
	login, err := c.hermesLogin(ctx)
	if err != nil {
		return nil, err
	}
	r := request{path: "/api/chat/stream", query: url.Values{"stream_id": {run.ID}}, header: login.Clone()}
	if strings.Contains(cursor, ":") {
		r.header.Set("Last-Event-ID", cursor)
	} else if cursor != "" {
		r.query["replay"], r.query["after_seq"] = []string{"1"}, []string{cursor}
	}
	return c.openSSE(ctx, r)
}

func cancelHermes(ctx context.Context, c *Client, run Run) (bool, error) {
	login, err := c.hermesLogin(ctx)
	if err != nil {
		return false, err
	}
	data, err := c.call(ctx, request{path: "/api/chat/cancel", query: url.Values{"stream_id": {run.ID}}, header: login})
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
