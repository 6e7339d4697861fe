package sessions

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// AGUIMessages returns a transcript as AG-UI's messages, each in JSON, for the response to a call.
// The messages with which the live run began are the last. inline bounds the bytes of the attachments in them.
func AGUIMessages(c *downstreams.Call, engine *core.Engine, transcript core.Transcript, inline int) ([][]byte, error) {
	entries, err := load(c, engine, transcript, inline)
	if err != nil {
		return nil, err
	}
	var all [][]byte
	for _, message := range inAGUI(entries) {
		data, err := json.Marshal(message)
		if err != nil {
			return nil, err
		}
		all = append(all, data)
	}
	return all, nil
}

type aguiMessage struct {
	ID   string `json:"id"`
	Role string `json:"role"`
	// Content is a string, a list of parts, an activity's object, or nil.
	Content  any        `json:"content,omitempty"`
	Activity string     `json:"activityType,omitempty"`
	Calls    []toolCall `json:"toolCalls,omitempty"`
	CallID   string     `json:"toolCallId,omitempty"`
	Error    string     `json:"error,omitempty"`
}

type aguiPart struct {
	Type   string `json:"type"`
	Text   string `json:"text,omitempty"`
	Source struct {
		Type  string `json:"type"`
		Value string `json:"value"`
		Mime  string `json:"mimeType,omitempty"`
	} `json:"source,omitzero"`
	Metadata struct {
		Filename string `json:"filename"`
	} `json:"metadata,omitzero"`
}

func inAGUI(entries []entry) []any {
	all := []any{}
	for _, e := range entries {
		switch e.Role {
		case event.RoleAssistant:
			all = appendAGUIReply(all, e)
		case event.RoleUser:
			all = append(all, aguiMessage{ID: e.ID, Role: e.Role, Content: aguiContent(e)})
		case event.RoleSystem, event.RoleDeveloper, "reasoning":
			all = append(all, aguiMessage{ID: e.ID, Role: e.Role, Content: e.Text + e.Reasoning})
		case event.RoleError:
			all = append(all, aguiMessage{ID: e.ID, Role: "activity", Activity: "dragoman.error", Content: failure{e.Code, e.Text}})
		case "activity":
			if e.Raw != nil {
				all = append(all, e.Raw)
			}
		}
	}
	return all
}

func appendAGUIReply(all []any, e entry) []any {
	if e.Reasoning != "" {
		all = append(all, aguiMessage{ID: e.ID + "-reasoning", Role: "reasoning", Content: e.Reasoning})
	}
	if reply := (aguiMessage{ID: e.ID, Role: e.Role, Calls: e.toolCalls()}); e.Text != "" {
		reply.Content = e.Text
		all = append(all, reply)
	} else if reply.Calls != nil {
		all = append(all, reply)
	}
	for _, r := range e.results {
		answer := aguiMessage{ID: r.ID, Role: event.RoleTool, CallID: r.CallID, Content: r.Text}
		if r.Failed {
			answer.Error = cmp.Or(r.Text, "The tool failed.")
		}
		if !r.awaited {
			all = append(all, answer)
		}
	}
	var files struct {
		Items []json.RawMessage `json:"items"`
	}
	for _, file := range e.Files {
		if file.Item != nil {
			files.Items = append(files.Items, file.Item)
		}
	}
	if files.Items != nil {
		all = append(all, aguiMessage{ID: e.ID + "-files", Role: "activity", Activity: "dragoman.files", Content: files})
	}
	return all
}

func aguiContent(e entry) any {
	if len(e.Files) == 0 {
		return e.Text
	}
	var parts []aguiPart
	if e.Text != "" {
		parts = append(parts, aguiPart{Type: "text", Text: e.Text})
	}
	for _, file := range e.Files {
		p := aguiPart{Type: "document"}
		if class, _, _ := strings.Cut(file.Mime, "/"); class == "image" || class == "audio" || class == "video" {
			p.Type = class
		}
		p.Source.Type, p.Source.Value, p.Source.Mime, p.Metadata.Filename = "url", file.URL, file.Mime, file.Name
		if _, data, _ := strings.Cut(file.URL, ";base64,"); strings.HasPrefix(file.URL, "data:") && data != "" {
			p.Source.Type, p.Source.Value, p.Source.Mime = "data", data, cmp.Or(file.Mime, unknownType)
		}
		parts = append(parts, p)
	}
	return parts
}

const unknownType = "application/octet-stream"
