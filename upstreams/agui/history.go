package agui

import (
	"cmp"
	"encoding/base64"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

type message struct {
	ID   string `json:"id"`
	Role string `json:"role"`
	// Content is a string, a list of parts, or nil.
	Content   any        `json:"content,omitempty"`
	Calls     []toolCall `json:"toolCalls,omitempty"`
	CallID    string     `json:"toolCallId,omitempty"`
	Error     string     `json:"error,omitempty"`
	Encrypted string     `json:"encryptedValue,omitempty"`
}

type toolCall struct {
	ID        string   `json:"id"`
	Type      string   `json:"type"`
	Function  function `json:"function"`
	Encrypted string   `json:"encryptedValue,omitempty"`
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

// translate gives a message and its calls their encrypted values, which are by id.
func translate(m event.Message, encrypted map[string]string) message {
	out := message{ID: m.ID, Role: m.Role, Content: m.Text, Encrypted: encrypted[m.ID]}
	switch m.Role {
	case event.RoleAssistant:
		if m.Text == "" {
			out.Content = nil
		}
		for _, call := range m.Calls {
			out.Calls = append(out.Calls, toolCall{call.ID, "function", function{call.Name, cmp.Or(call.Args, "{}")}, encrypted[call.ID]})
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
