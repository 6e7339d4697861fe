package client

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"
)

// a2aAgent is what a card says. Only the path of its endpoint is believed, so that credentials stay with the given server.
type a2aAgent struct {
	url string
	old bool
}

func findA2A(ctx context.Context, c *Client) (agent a2aAgent, err error) {
	base := ""
	if c.Agent != "" && !c.Endpoint {
		base = "/a2a/" + url.PathEscape(c.Agent)
	}
	reply, err := c.call(ctx, request{path: base + "/.well-known/agent-card.json", header: http.Header{"A2a-Version": {"1.0"}}})
	if err != nil {
		return agent, fmt.Errorf("the agent card: %w", err)
	}
	var card struct {
		URL        string `json:"url"`
		Interfaces []struct {
			URL     string `json:"url"`
			Binding string `json:"protocolBinding"`
			Version string `json:"protocolVersion"`
		} `json:"supportedInterfaces"`
	}
	_ = sonic.Unmarshal(reply, &card) // what is no card names no endpoint
	agent = a2aAgent{card.URL, true}
	for _, offered := range card.Interfaces {
		if offered.Binding == "JSONRPC" && agent.old {
			agent = a2aAgent{offered.URL, strings.HasPrefix(offered.Version, "0.")}
		}
	}
	own, _ := url.Parse(c.URL) // the card came from it
	named, err := url.Parse(agent.url)
	if err != nil || agent.url == "" {
		return agent, errors.New("the agent card names no JSON-RPC endpoint")
	}
	own.Path, own.RawPath = named.Path, named.RawPath
	agent.url = own.String()
	return agent, nil
}

func (a a2aAgent) pick(current, old string) string {
	if a.old {
		return old
	}
	return current
}

type a2aCall struct {
	Version string `json:"jsonrpc"`
	ID      int    `json:"id"`
	Method  string `json:"method"`
	Params  any    `json:"params"`
}

func (a a2aAgent) request(method, oldMethod string, params any) request {
	return request{url: a.url, header: http.Header{"A2a-Version": {a.pick("1.0", "0.3")}}, body: a2aCall{"2.0", 1, a.pick(method, oldMethod), params}}
}

type a2aMessage struct {
	Kind    string    `json:"kind,omitempty"`
	ID      string    `json:"messageId"`
	Role    string    `json:"role"`
	Context string    `json:"contextId,omitempty"`
	Parts   []a2aPart `json:"parts"`
}

type a2aPart struct {
	Kind string `json:"kind,omitempty"`
	Text string `json:"text"`
}

// a2aResponse has the ids of a task that opens a stream, in either version.
type a2aResponse struct {
	Result struct {
		a2aTask
		Task a2aTask `json:"task"`
	} `json:"result"`
	Error *struct {
		Code    int    `json:"code"`
		Message string `json:"message"`
	} `json:"error"`
}

type a2aTask struct {
	ID string `json:"id"`
}

func parseA2A(data []byte) (response a2aResponse, err error) {
	if sonic.Unmarshal(data, &response) == nil && response.Error != nil {
		err = fmt.Errorf("the server answered with the error %d: %.300s", response.Error.Code, response.Error.Message)
	}
	return response, err
}

func submitA2A(ctx context.Context, c *Client, session, prompt string) (Run, *Stream, error) {
	agent, err := findA2A(ctx, c)
	if err != nil {
		return Run{Session: session}, nil, err
	}
	message := a2aMessage{agent.pick("", "message"), uuid.NewString(), agent.pick("ROLE_USER", "user"), session, []a2aPart{{agent.pick("", "text"), prompt}}}
	run, stream, err := openA2A(ctx, c, agent.request("SendStreamingMessage", "message/stream", map[string]a2aMessage{"message": message}))
	run.Session = cmp.Or(run.Session, session)
	return run, stream, err
}

func watchA2A(ctx context.Context, c *Client, run Run, _ string) (*Stream, error) {
	agent, err := findA2A(ctx, c)
	if err != nil {
		return nil, err
	}
	_, stream, err := openA2A(ctx, c, agent.request("SubscribeToTask", "tasks/resubscribe", a2aTask{run.ID}))
	return stream, err
}

// openA2A looks ahead at the first frame, which names the task or refuses the call.
func openA2A(ctx context.Context, c *Client, r request) (Run, *Stream, error) {
	stream, err := c.openSSE(ctx, r)
	if err != nil {
		return Run{}, nil, err
	}
	var seen bytes.Buffer
	lines := bufio.NewScanner(io.TeeReader(stream.Body, &seen))
	lines.Buffer(nil, maxLine)
	var first []byte
	for first == nil && lines.Scan() {
		if line := bytes.TrimSpace(bytes.TrimPrefix(lines.Bytes(), []byte("data:"))); bytes.HasPrefix(line, []byte("{")) {
			first = line
		}
	}
	response, err := parseA2A(first)
	if err = cmp.Or(err, lines.Err()); err != nil {
		stream.Close()
		return Run{}, nil, err
	}
	stream.Body = io.MultiReader(&seen, stream.Body)
	id := cmp.Or(response.Result.Task.ID, response.Result.ID, unescape(Member(first, `"taskId"`)))
	return Run{Session: unescape(Member(first, `"contextId"`)), ID: id}, stream, nil
}

func cancelA2A(ctx context.Context, c *Client, run Run) (bool, error) {
	agent, err := findA2A(ctx, c)
	if err != nil {
		return false, err
	}
	reply, err := c.call(ctx, agent.request("CancelTask", "tasks/cancel", a2aTask{run.ID}))
	if err != nil {
		return false, err
	}
	const notCancelable = -32002
	if response, err := parseA2A(reply); err != nil && response.Error.Code == notCancelable {
		return false, &StatusError{http.StatusConflict, reply}
	} else if err != nil {
		return false, err
	}
	return true, nil
}

func readA2A(frame Frame) ([]byte, error) {
	if _, artifact, found := bytes.Cut(frame.Data, []byte(`"artifact":`)); found && Member(frame.Data, `"state"`) == nil {
		return Member(artifact, `"text"`), nil
	}
	switch strings.ToLower(strings.TrimPrefix(string(Member(frame.Data, `"state"`)), "TASK_STATE_")) {
	case "completed":
		return nil, io.EOF
	case "failed", "canceled", "rejected":
		return nil, badEnding(frame)
	}
	return nil, nil
}
