//go:build unix

package main

import (
	"cmp"
	"encoding/json"
	"net/url"
	"strings"
)

// view is a way for a client to start and read runs.
type view struct {
	name   string
	hermes bool
	query  string
}

var views = []view{{name: "Hermes", hermes: true}, {name: "Koder shaped"}, {name: "Koder full", query: "?detail=full"}}

// submission is the body of a start, in either dialect.
type submission struct {
	Session string `json:"session_id,omitempty"`
	Message string `json:"message,omitempty"`
	Model   string `json:"model,omitempty"`
	Prompt  string `json:"prompt,omitempty"`
	Agent   string `json:"agent,omitempty"`
}

// receipt is the reply to a start or to a new session, in either dialect.
type receipt struct {
	Stream       string `json:"stream_id"`
	Run          string `json:"run_id"`
	ActiveStream string `json:"active_stream_id"`
	ActiveRun    string `json:"active_run_id"`
	Session      struct {
		ID string `json:"session_id"`
	} `json:"session"`
}

func (v view) submission(session, upstream, prompt string) (path string, body submission) {
	if v.hermes {
		return "/api/chat/start", submission{Session: session, Message: prompt, Model: upstream}
	}
	return "/v1/agent/runs", submission{Session: session, Prompt: prompt, Agent: upstream}
}

func (v view) streamPath(run string) string {
	if v.hermes {
		return "/api/chat/stream?stream_id=" + url.QueryEscape(run)
	}
	return "/v1/agent/runs/" + url.PathEscape(run) + "/stream" + v.query
}

// How a run can end, besides in the words of an error.
const (
	endDone        = "done"
	endInterrupted = "interrupted"
	endMissing     = "unknown to the proxy"
)

// decode returns a frame's text, or its ending.
func (v view) decode(name, data string) (text, ending string) {
	var frame struct {
		Type    string `json:"type"`
		Text    string `json:"text"`
		Payload struct {
			Text  string `json:"text"`
			State string `json:"state"`
		} `json:"payload"`
	}
	if json.Unmarshal([]byte(data), &frame) != nil {
		return "", "malformed: " + data
	}
	switch cmp.Or(frame.Payload.State, name, frame.Type) {
	case "token", "text.delta":
		return frame.Text + frame.Payload.Text, ""
	case "done":
		return "", endDone
	case "apperror", "error", "cancel", "aborted":
		if strings.Contains(data, "interrupted") {
			return "", endInterrupted
		}
		return "", data
	}
	return "", ""
}
