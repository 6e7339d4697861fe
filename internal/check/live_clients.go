package check

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/internal/transport/remote"
)

// asBusy turns a 409 into a *busyError.
func asBusy(err error, mustName bool) error {
	refusal, refused := errors.AsType[*remote.StatusError](err)
	if !refused || refusal.Status != http.StatusConflict {
		return err
	}
	var body struct {
		Stream string `json:"active_stream_id"`
		Run    string `json:"active_run_id"`
	}
	if mustName {
		_ = decoding.Unmarshal(refusal.Body, &body) // a body without the id is reported as that
	}
	return &busyError{how: "409", active: cmp.Or(body.Stream, body.Run), mustName: mustName}
}

type aguiClient struct {
	*probe
	path string
}

func newAGUIClient(p *probe) client { return &aguiClient{probe: p} }

func (c *aguiClient) send(ctx context.Context, t *turn, prompt string) error {
	t.session, t.id = cmp.Or(t.session, uuid.NewString()), uuid.NewString()
	err := t.attach(ctx, remote.Request{Path: c.path, JSON: c.input(t, prompt)})
	status, bare := remote.StatusOf(err), strings.Trim(c.remote.URL().Path, "/") == ""
	if bare && c.path == "" && (status == http.StatusNotFound || status == http.StatusMethodNotAllowed) {
		c.path = "/chat/agui/stream"
		return c.send(ctx, t, prompt)
	}
	return asBusy(err, false)
}

func (c *aguiClient) input(t *turn, prompt string) any {
	type message struct {
		ID      string `json:"id"`
		Role    string `json:"role"`
		Content string `json:"content"`
	}
	type props struct {
		Agent string `json:"agent,omitempty"`
	}
	if c.options.Dialect == "kap" {
		return map[string]string{"threadId": t.session, "runId": t.id, "message": prompt, "system_type": cmp.Or(c.options.Agent, "adk")}
	}
	version := "1.0"
	if c.options.Legacy {
		version = ""
	}
	return struct {
		Thread   string      `json:"threadId"`
		Run      string      `json:"runId"`
		Version  string      `json:"protocolVersion,omitempty"`
		Messages []message   `json:"messages"`
		State    struct{}    `json:"state"`
		Tools    [0]struct{} `json:"tools"`
		Context  [0]struct{} `json:"context"`
		Props    props       `json:"forwardedProps"`
	}{Thread: t.session, Run: t.id, Version: version, Messages: []message{{uuid.NewString(), "user", prompt}}, Props: props{c.options.Agent}}
}

type hermesClient struct {
	*probe
	cookies []string
}

func newHermesClient(p *probe) client { return &hermesClient{probe: p} }

func (c *hermesClient) request(path string, query url.Values, body any) remote.Request {
	header := http.Header{}
	if len(c.cookies) > 0 {
		header.Set("Cookie", strings.Join(c.cookies, "; "))
	}
	return remote.Request{Path: path, Query: query, JSON: body, Header: header}
}

func (c *hermesClient) logIn(ctx context.Context) error {
	if c.options.Password == "" || len(c.cookies) > 0 {
		return nil
	}
	response, err := c.remote.Open(ctx, c.request("/api/auth/login", nil, map[string]string{"password": c.options.Password}))
	if err != nil {
		return err
	}
	defer response.Close()
	for _, line := range response.Header.Values("Set-Cookie") {
		pair, _, _ := strings.Cut(line, ";")
		c.cookies = append(c.cookies, pair)
	}
	return response.Err()
}

func (c *hermesClient) send(ctx context.Context, t *turn, prompt string) error {
	if err := c.logIn(ctx); err != nil {
		return err
	}
	var reply struct {
		Stream  string `json:"stream_id"`
		Session struct {
			ID string `json:"session_id"`
		} `json:"session"`
	}
	if t.session == "" {
		if err := c.remote.Call(ctx, c.request("/api/session/new", nil, struct{}{}), &reply); err != nil {
			return err
		}
		if t.session = reply.Session.ID; t.session == "" {
			return errors.New("the reply to /api/session/new has no session.session_id")
		}
	}
	body := struct {
		Session string `json:"session_id"`
		Message string `json:"message"`
		Model   string `json:"model,omitempty"`
	}{t.session, prompt, c.options.Agent}
	if err := c.remote.Call(ctx, c.request("/api/chat/start", nil, body), &reply); err != nil {
		return asBusy(err, true)
	}
	if t.id = reply.Stream; t.id == "" {
		return errors.New("the reply to /api/chat/start has no stream_id")
	}
	return t.attach(ctx, c.request("/api/chat/stream", url.Values{"stream_id": {t.id}}, nil))
}

func (c *hermesClient) cancel(ctx context.Context, t *turn) (bool, error) {
	var reply struct {
		Cancelled bool `json:"cancelled"`
	}
	err := c.remote.Call(ctx, c.request("/api/chat/cancel", url.Values{"stream_id": {t.id}}, nil), &reply)
	return reply.Cancelled, err
}

func (c *hermesClient) streamRequest(run string, after int64) remote.Request {
	return c.request("/api/chat/stream", url.Values{"stream_id": {run}, "replay": {"1"}, "after_seq": {strconv.FormatInt(after, 10)}}, nil)
}

func (*hermesClient) resumeRule() *Rule { return liveResume }

type koderClient struct{ *probe }

const koderRuns = "/v1/agent/runs"

func newKoderClient(p *probe) client { return koderClient{p} }

func (c koderClient) send(ctx context.Context, t *turn, prompt string) error {
	body := struct {
		Prompt  string `json:"prompt"`
		Session string `json:"session_id,omitempty"`
		Agent   string `json:"agent,omitempty"`
	}{prompt, t.session, c.options.Agent}
	var reply struct {
		Run     string `json:"run_id"`
		Session string `json:"session_id"`
	}
	if err := c.remote.Call(ctx, remote.Request{Path: koderRuns, JSON: body}, &reply); err != nil {
		return asBusy(err, true)
	}
	if t.id, t.session = reply.Run, reply.Session; t.id == "" || t.session == "" {
		return fmt.Errorf("the reply to %s lacks run_id or session_id", koderRuns)
	}
	return t.attach(ctx, c.streamRequest(t.id, 0))
}

func (c koderClient) cancel(ctx context.Context, t *turn) (bool, error) {
	return false, c.remote.Call(ctx, remote.Request{Path: koderRuns + "/" + url.PathEscape(t.id) + "/cancel", JSON: struct{}{}}, nil)
}

func (koderClient) streamRequest(run string, after int64) remote.Request {
	header := http.Header{}
	if after > 0 {
		header.Set("Last-Event-ID", strconv.FormatInt(after, 10))
	}
	return remote.Request{Path: koderRuns + "/" + url.PathEscape(run) + "/stream", Header: header}
}

func (koderClient) resumeRule() *Rule { return koderT3 }
