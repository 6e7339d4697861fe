package openai

import (
	"cmp"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/chat"
)

type request struct {
	Model  string `json:"model,omitempty"`
	Stream bool   `json:"stream"`
	// Messages holds each as a message, or as the client's own JSON.
	Messages []any `json:"messages"`
}

type message struct {
	Role string `json:"role"`
	// Content is a string, or parts where there are files.
	Content any    `json:"content"`
	Calls   []call `json:"tool_calls,omitempty"`
	CallID  string `json:"tool_call_id,omitempty"`
}

type call struct {
	ID       string   `json:"id"`
	Type     string   `json:"type"`
	Function function `json:"function"`
}

type function struct {
	Name      string `json:"name"`
	Arguments string `json:"arguments"`
}

type part struct {
	Type  string `json:"type"`
	Text  string `json:"text,omitempty"`
	Image image  `json:"image_url,omitzero"`
	Audio audio  `json:"input_audio,omitzero"`
	File  file   `json:"file,omitzero"`
}

type image struct {
	URL string `json:"url"`
}

type audio struct {
	Data   []byte `json:"data"`
	Format string `json:"format"`
}

type file struct {
	Name string `json:"filename"`
	Data string `json:"file_data"`
}

const idLimit, nameLimit = 40, 64

func messages(history []event.Message) []any {
	all := []any{}
	native := false // whether the last calls went as the client sent them
	for _, m := range chat.Paired(history) {
		own := m.Dialect == "openai" && len(m.Raw) > 0
		if m.Role != event.RoleTool {
			native = own
		}
		switch {
		case own && native:
			all = append(all, m.Raw)
		case m.Role == event.RoleTool && native:
			all = append(all, message{Role: m.Role, Content: m.Text, CallID: m.CallID})
		case m.Role == event.RoleTool:
			all = append(all, message{Role: m.Role, Content: m.Text, CallID: chat.Name(m.CallID, idLimit)})
		case m.Role == event.RoleAssistant && (m.Text != "" || len(m.Calls) > 0):
			all = joined(all, message{Role: m.Role, Content: m.Text, Calls: calls(m.Calls)})
		case m.Role == event.RoleUser:
			all = joined(all, message{Role: m.Role, Content: content(m)})
		case chat.IsInstruction(m.Role) && m.Text != "":
			all = joined(all, message{Role: "system", Content: m.Text})
		}
	}
	return all
}

// joined adds a message, as part of the one before if that has the same role: many chat templates demand that roles alternate.
func joined(all []any, next message) []any {
	if len(all) == 0 {
		return append(all, next)
	}
	last, ours := all[len(all)-1].(message)
	if !ours || last.Role != next.Role {
		return append(all, next)
	}
	before, plainBefore := last.Content.(string)
	if after, plain := next.Content.(string); !plain || !plainBefore {
		next.Content = append(parts(last.Content), parts(next.Content)...)
	} else if before != "" && after != "" {
		next.Content = before + "\n\n" + after
	} else {
		next.Content = before + after
	}
	all[len(all)-1] = next
	return all
}

func parts(content any) []part {
	if text, _ := content.(string); text != "" {
		return []part{{Type: "text", Text: text}}
	}
	all, _ := content.([]part)
	return all
}

func calls(made []event.Call) (all []call) {
	for _, c := range made {
		all = append(all, call{chat.Name(c.ID, idLimit), "function", function{chat.Name(c.Name, nameLimit), string(chat.Arguments(c))}})
	}
	return all
}

func content(m event.Message) any {
	if len(m.Files) == 0 {
		return m.Text
	}
	all := parts(m.Text)
	for _, f := range m.Files {
		all = append(all, filePart(f))
	}
	return all
}

var audioFormats = map[string]string{"audio/wav": "wav", "audio/x-wav": "wav", "audio/wave": "wav", "audio/mpeg": "mp3", "audio/mp3": "mp3"}

func filePart(f event.File) part {
	f, err := chat.Unpack(f)
	isImage := strings.HasPrefix(f.Mime, "image/") && f.Mime != "image/svg+xml"
	switch {
	case err != nil:
		return part{Type: "text", Text: chat.Mention(event.File{Name: f.Name})}
	case isImage && f.URL != "":
		return part{Type: "image_url", Image: image{f.URL}}
	case len(f.Data) == 0:
		return part{Type: "text", Text: chat.Mention(f)}
	case isImage:
		return part{Type: "image_url", Image: image{chat.DataURL(f)}}
	case audioFormats[f.Mime] != "":
		return part{Type: "input_audio", Audio: audio{f.Data, audioFormats[f.Mime]}}
	case chat.IsText(f):
		return part{Type: "text", Text: chat.Mention(f) + "\n" + string(f.Data)}
	}
	return part{Type: "file", File: file{cmp.Or(f.Name, "attachment"), chat.DataURL(f)}}
}
