package agui

import (
	"cmp"
	"encoding/base64"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

type message struct {
	ID   string `json:"id"`
	Role string `json:"role"`
	// Content is a string, a list of parts, or nil.
	Content any        `json:"content,omitempty"`
	Calls   []toolCall `json:"toolCalls,omitempty"`
	CallID  string     `json:"toolCallId,omitempty"`
	Error   string     `json:"error,omitempty"`
}

type toolCall struct {
	ID       string   `json:"id"`
	Type     string   `json:"type"`
	Function function `json:"function"`
}

type function struct {
	Name      string `json:"name"`
	Arguments string `json:"arguments"`
}

type part struct {
	Type     string       `json:"type"`
	Text     string       `json:"text,omitempty"`
	Source   partSource   `json:"source,omitzero"`
	Metadata partMetadata `json:"metadata,omitzero"`
}

type partSource struct {
	Type  string `json:"type"`
	Value string `json:"value"`
	Mime  string `json:"mimeType,omitempty"`
}

type partMetadata struct {
	Filename string `json:"filename"`
}

const unfinished = "The call did not finish: its turn ended first."

// history is the conversation as a JSON list. What an AG-UI client sent stays as it was.
func history(thread string, transcript []event.Message) ([]byte, error) {
	list := make([]any, 0, len(transcript))
	answered := map[string]bool{}
	for _, m := range transcript {
		answered[m.CallID] = true
	}
	var unanswered []string
	for i, m := range transcript {
		// Model APIs refuse a call without a result, unless it is the last thing said.
		if m.Role == event.RoleUser || m.Role == event.RoleAssistant && followedByUser(transcript[i:]) {
			for _, id := range unanswered {
				list = append(list, message{ID: thread + "-" + id, Role: event.RoleTool, CallID: id, Content: unfinished, Error: unfinished})
			}
			unanswered = nil
		}
		if m.Dialect == "agui" && m.Raw != nil {
			list = append(list, m.Raw)
			continue
		}
		if m.Text != "" || len(m.Calls)+len(m.Files) > 0 || m.Role == event.RoleTool {
			list = append(list, translate(m, thread+"-"+strconv.Itoa(i)))
		}
		for _, call := range m.Calls {
			if !answered[call.ID] {
				unanswered = append(unanswered, call.ID)
			}
		}
	}
	return marshal(list)
}

func followedByUser(rest []event.Message) bool {
	return slices.ContainsFunc(rest, func(m event.Message) bool { return m.Role == event.RoleUser })
}

// translate gives a message without an id one that stays the same from turn to turn.
func translate(m event.Message, fallbackID string) message {
	out := message{ID: cmp.Or(m.ID, fallbackID), Role: m.Role, Content: m.Text}
	switch m.Role {
	case event.RoleAssistant:
		if m.Text == "" {
			out.Content = nil
		}
		for _, call := range m.Calls {
			out.Calls = append(out.Calls, toolCall{call.ID, "function", function{call.Name, cmp.Or(call.Args, "{}")}})
		}
	case event.RoleTool:
		if out.CallID = m.CallID; m.Failed {
			out.Error = cmp.Or(m.Text, "the tool failed")
		}
	case "system", "developer":
	default:
		if out.Role = event.RoleUser; len(m.Files) > 0 {
			out.Content = parts(m)
		}
	}
	return out
}

func parts(m event.Message) []part {
	all := []part{}
	if m.Text != "" {
		all = append(all, part{Type: "text", Text: m.Text})
	}
	for _, file := range m.Files {
		p := part{Type: "document", Source: partSource{"url", file.URL, file.Mime}, Metadata: partMetadata{file.Name}}
		if class, _, _ := strings.Cut(file.Mime, "/"); class == "image" || class == "audio" || class == "video" {
			p.Type = class
		}
		if file.URL == "" {
			p.Source = partSource{"data", base64.StdEncoding.EncodeToString(file.Data), cmp.Or(file.Mime, "application/octet-stream")}
		}
		all = append(all, p)
	}
	return all
}
