package sessions

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

type uiMessage struct {
	ID    string   `json:"id"`
	Role  string   `json:"role"`
	Parts []uiPart `json:"parts"`
}

type uiPart struct {
	Type     string          `json:"type"`
	Text     *string         `json:"text,omitempty"`
	URL      string          `json:"url,omitempty"`
	Mime     string          `json:"mediaType,omitempty"`
	Filename string          `json:"filename,omitempty"`
	SourceID string          `json:"sourceId,omitempty"`
	Title    string          `json:"title,omitempty"`
	CallID   string          `json:"toolCallId,omitempty"`
	Tool     string          `json:"toolName,omitempty"`
	State    string          `json:"state,omitempty"`
	Input    json.RawMessage `json:"input,omitempty"`
	Output   json.RawMessage `json:"output,omitempty"`
	Error    string          `json:"errorText,omitempty"`
	Executed bool            `json:"providerExecuted,omitempty"`
	Data     *failure        `json:"data,omitempty"`
}

// inVercel makes one message of all that lies between two of the user's, with a step for each of the agent's.
func inVercel(entries []entry) []any {
	all := []any{}
	var reply *uiMessage
	for _, e := range entries {
		switch e.Role {
		case event.RoleUser, event.RoleSystem, event.RoleDeveloper:
			m := uiMessage{e.ID, strings.Replace(e.Role, event.RoleDeveloper, event.RoleSystem, 1), fileParts(e)}
			if e.Text != "" || m.Parts == nil {
				m.Parts = append(m.Parts, uiPart{Type: "text", Text: &e.Text})
			}
			all, reply = append(all, m), nil
		default:
			parts := replyParts(e)
			if parts != nil && reply == nil {
				reply = &uiMessage{ID: e.ID, Role: event.RoleAssistant}
				all = append(all, reply)
			}
			if parts != nil {
				reply.Parts = append(append(reply.Parts, uiPart{Type: "step-start"}), parts...)
			}
		}
	}
	return all
}

func replyParts(e entry) (parts []uiPart) {
	if e.Role == event.RoleError {
		return []uiPart{{Type: "data-dragoman.error", Data: &failure{e.Code, e.Text}}}
	}
	if e.Reasoning != "" {
		parts = append(parts, uiPart{Type: "reasoning", Text: &e.Reasoning})
	}
	if e.Text != "" {
		parts = append(parts, uiPart{Type: "text", Text: &e.Text})
	}
	for i, call := range e.Calls {
		parts = append(parts, toolPart(call, e.Run, e.results[i]))
	}
	for _, item := range translators.Items(e.Citations) {
		if address := translators.Text(translators.Get(item, "url")); isWebAddress(address) {
			parts = append(parts, uiPart{Type: "source-url", SourceID: address, URL: address, Title: translators.Text(translators.Get(item, "title"))})
		}
	}
	return append(parts, fileParts(e)...)
}

// toolPart tells the agent's own calls from the page's, whose results come with a later run.
func toolPart(call event.Call, run string, r result) uiPart {
	p := uiPart{Type: "tool-" + call.Name, CallID: call.ID, Input: asJSON(cmp.Or(call.Args, "{}"))}
	if !r.awaited && r.Run == run {
		p.Type, p.Tool, p.Executed = "dynamic-tool", call.Name, true
	}
	switch {
	case r.awaited:
		p.State = "input-available"
	case r.Failed:
		p.State, p.Error = "output-error", cmp.Or(r.Text, "The tool failed.")
	default:
		p.State, p.Output = "output-available", asJSON(r.Text)
	}
	return p
}

// asJSON is text itself if it is JSON, and otherwise a string.
func asJSON(text string) json.RawMessage {
	if value := translators.Cleaned([]byte(text)); value != nil && !translators.IsString(value) {
		return value
	}
	return translators.AppendQuoted(nil, text)
}

func fileParts(e entry) (parts []uiPart) {
	for _, file := range e.Files {
		if file.Item == nil || isWebAddress(file.URL) || strings.HasPrefix(file.URL, "data:") {
			parts = append(parts, uiPart{Type: "file", URL: file.URL, Mime: cmp.Or(file.Mime, unknownType), Filename: file.Name})
		}
	}
	return parts
}

func isWebAddress(address string) bool {
	return strings.HasPrefix(address, "https://") || strings.HasPrefix(address, "http://")
}
