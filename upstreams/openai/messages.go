package openai

import (
	"cmp"
	"encoding/json"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/openai"
	"github.com/dragoman/dragoman/upstreams"
)

type request struct {
	Model  string `json:"model,omitempty"`
	Stream bool   `json:"stream"`
	// Messages holds each as a message, or as the client's own JSON.
	Messages []any  `json:"messages"`
	Tools    []tool `json:"tools,omitempty"`
}

type tool struct {
	Type     string    `json:"type"`
	Function core.Tool `json:"function"`
}

func tools(offered []core.Tool) (all []tool) {
	for _, t := range offered {
		all = append(all, tool{"function", t})
	}
	return all
}

type message struct {
	Role string `json:"role"`
	// Content is a string, or parts where there are files.
	Content any    `json:"content"`
	Calls   []call `json:"tool_calls,omitempty"`
	CallID  string `json:"tool_call_id,omitempty"`
	// These go back to the server that issued them.
	Reasoning *string         `json:"reasoning_content,omitempty"`
	Details   json.RawMessage `json:"reasoning_details,omitempty"`
	Extra     json.RawMessage `json:"extra_content,omitempty"`
}

type call struct {
	ID       string          `json:"id"`
	Type     string          `json:"type"`
	Function function        `json:"function"`
	Extra    json.RawMessage `json:"extra_content,omitempty"`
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

func messages(history []event.Message, upstream string) []any {
	all := []any{}
	ids := map[string]string{} // what each call was last sent as
	for _, m := range upstreams.PairCalls(history) {
		states := m.StateFor(upstream)
		own := m.Dialect == "openai" && len(m.Raw) > 0 && len(states) == 0
		switch {
		case own && ids[m.CallID] == m.CallID:
			all = append(all, m.Raw)
			for _, c := range m.Calls {
				ids[c.ID] = c.ID
			}
		case m.Role == event.RoleTool:
			all = append(all, message{Role: m.Role, Content: m.Text, CallID: ids[m.CallID]})
		case m.Role == event.RoleAssistant && (m.Text != "" || len(m.Calls) > 0):
			said := assistant(m, states)
			for i, c := range m.Calls {
				ids[c.ID] = said.Calls[i].ID
			}
			all = joined(all, said)
		case m.Role == event.RoleUser:
			all = joined(all, message{Role: m.Role, Content: content(m)})
		case translators.IsInstruction(m.Role) && m.Text != "":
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
	if next.Reasoning == nil && next.Details == nil && next.Extra == nil {
		next.Reasoning, next.Details, next.Extra = last.Reasoning, last.Details, last.Extra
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

// assistant translates a message, and gives the server back what it issued with it.
func assistant(m event.Message, states []event.ProviderState) message {
	issued := map[string]openai.Issued{} // by call, and the message's own under ""
	for _, state := range states {
		var data openai.Issued
		if sonic.Unmarshal(state.Data, &data) == nil {
			issued[state.Call] = data
		}
	}
	out := message{Role: m.Role, Content: m.Text, Details: issued[""].Details, Extra: issued[""].Extra}
	if issued[""].Reasoning {
		out.Reasoning = &m.Reasoning
	}
	for _, c := range m.Calls {
		data, own := issued[c.ID]
		if !own {
			c.ID, c.Name = upstreams.ToolName(c.ID, idLimit), upstreams.ToolName(c.Name, nameLimit)
		}
		out.Calls = append(out.Calls, call{c.ID, "function", function{c.Name, string(translators.Arguments(c))}, data.Extra})
	}
	return out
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
	f, err := f.Unpacked()
	isImage := strings.HasPrefix(f.Mime, "image/") && f.Mime != "image/svg+xml"
	switch {
	case err != nil:
		return part{Type: "text", Text: upstreams.MentionFile(event.File{Name: f.Name})}
	case isImage && f.URL != "":
		return part{Type: "image_url", Image: image{f.URL}}
	case len(f.Data) == 0:
		return part{Type: "text", Text: upstreams.MentionFile(f)}
	case isImage:
		return part{Type: "image_url", Image: image{f.DataURL()}}
	case audioFormats[f.Mime] != "":
		return part{Type: "input_audio", Audio: audio{f.Data, audioFormats[f.Mime]}}
	case upstreams.IsTextFile(f):
		return part{Type: "text", Text: upstreams.MentionFile(f) + "\n" + string(f.Data)}
	}
	return part{Type: "file", File: file{cmp.Or(f.Name, "attachment"), f.DataURL()}}
}
