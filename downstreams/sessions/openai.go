package sessions

import (
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

type chatMessage struct {
	Role string `json:"role"`
	// Content is a string, a list of parts, or nil.
	Content   any        `json:"content"`
	Reasoning string     `json:"reasoning_content,omitempty"`
	Calls     []toolCall `json:"tool_calls,omitempty"`
	CallID    string     `json:"tool_call_id,omitempty"`
}

type chatPart struct {
	Type  string `json:"type"`
	Text  string `json:"text,omitempty"`
	Image struct {
		URL string `json:"url"`
	} `json:"image_url,omitzero"`
	File struct {
		Name string `json:"filename"`
		Data string `json:"file_data"`
	} `json:"file,omitzero"`
}

// inOpenAI gives every call a result, as servers demand. The format has no place for errors or an agent's files.
func inOpenAI(entries []entry) []any {
	all := []any{}
	for _, e := range entries {
		switch m := (chatMessage{Role: e.Role, Content: e.Text}); e.Role {
		case event.RoleUser, event.RoleSystem, event.RoleDeveloper:
			if len(e.Files) > 0 {
				m.Content = chatParts(e)
			}
			all = append(all, m)
		case event.RoleAssistant:
			if m.Reasoning, m.Calls = e.Reasoning, e.toolCalls(); e.Text == "" {
				m.Content = nil
			}
			if m.Content != nil || m.Calls != nil {
				all = append(all, m)
			}
			for _, r := range e.results {
				all = append(all, chatMessage{Role: event.RoleTool, Content: r.Text, CallID: r.CallID})
			}
		}
	}
	return all
}

func chatParts(e entry) (parts []chatPart) {
	if e.Text != "" {
		parts = append(parts, chatPart{Type: "text", Text: e.Text})
	}
	for _, file := range e.Files {
		var p chatPart
		switch {
		case strings.HasPrefix(file.Mime, "image/"):
			p.Type, p.Image.URL = "image_url", file.URL
		case strings.HasPrefix(file.URL, "data:"):
			p.Type, p.File.Name, p.File.Data = "file", file.Name, file.URL
		default:
			p.Type, p.Text = "text", "[Attachment: "+file.Name+" "+file.URL+"]"
		}
		parts = append(parts, p)
	}
	return parts
}
