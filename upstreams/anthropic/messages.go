package anthropic

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"unicode"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

type request struct {
	Model    string    `json:"model,omitempty"`
	Stream   bool      `json:"stream"`
	System   []any     `json:"system,omitempty"`
	Messages []message `json:"messages"`
	Tools    []tool    `json:"tools,omitempty"`
}

type tool struct {
	Name        string          `json:"name"`
	Description string          `json:"description,omitempty"`
	Schema      json.RawMessage `json:"input_schema"`
}

// tools gives each schema the type that the API demands, if it has none.
func tools(offered []core.Tool) (all []tool) {
	for _, t := range offered {
		schema := []byte(`{"type":"object"}`)
		if given := translators.Cleaned(t.Parameters); translators.IsObject(given) {
			schema = translators.AppendMerged(nil, given, schema)
		}
		all = append(all, tool{t.Name, t.Description, schema})
	}
	return all
}

type message struct {
	Role    string `json:"role"`
	Content []any  `json:"content"`
}

type block struct {
	Type    string          `json:"type"`
	Text    string          `json:"text,omitempty"`
	Title   string          `json:"title,omitempty"`
	Source  source          `json:"source,omitzero"`
	ID      string          `json:"id,omitempty"`
	Name    string          `json:"name,omitempty"`
	Input   json.RawMessage `json:"input,omitempty"`
	CallID  string          `json:"tool_use_id,omitempty"`
	Content string          `json:"content,omitempty"`
	Failed  bool            `json:"is_error,omitempty"`
}

type source struct {
	Type string `json:"type"`
	Mime string `json:"media_type,omitempty"`
	Data string `json:"data,omitempty"`
	URL  string `json:"url,omitempty"`
}

const nameLimit = 64

// addAll makes a conversation that the API accepts: it begins with the user,
// roles alternate, no text is blank, and instructions stand apart.
func (r *request) addAll(history []event.Message, upstream string) {
	history = upstreams.PairCalls(folded(history, upstream))
	for i, m := range history {
		switch {
		case m.Provider != nil:
			r.add(m.Role, verbatim(history[i:])...)
		case translators.IsInstruction(m.Role):
			r.System = append(r.System, text(m.Text)...)
		case m.Role == event.RoleTool:
			r.add(event.RoleUser, block{Type: "tool_result", CallID: callID(m.CallID), Content: m.Text, Failed: m.Failed && m.Text != ""})
		case m.Role == event.RoleAssistant:
			r.add(m.Role, text(strings.TrimRightFunc(m.Text, unicode.IsSpace))...)
			for _, call := range m.Calls {
				r.add(m.Role, toolUse(call))
			}
		case m.Role == event.RoleUser:
			for _, file := range m.Files {
				attached, _ := fileBlock(file)
				r.add(m.Role, attached)
			}
			r.add(m.Role, text(m.Text)...)
			if len(r.Messages) == 0 || r.Messages[len(r.Messages)-1].Role != m.Role {
				r.add(m.Role, text(silence)...)
			}
		}
	}
	if len(r.Messages) == 0 || r.Messages[0].Role != event.RoleUser {
		r.Messages = slices.Insert(r.Messages, 0, message{event.RoleUser, text(silence)})
	}
}

// silence stands where the API demands words of the user, who gave none.
const silence = "(no message)"

func (r *request) add(role string, blocks ...any) {
	if last := len(r.Messages) - 1; last >= 0 && r.Messages[last].Role == role {
		r.Messages[last].Content = append(r.Messages[last].Content, blocks...)
	} else if len(blocks) > 0 {
		r.Messages = append(r.Messages, message{role, blocks})
	}
}

func toolUse(call event.Call) block {
	return block{Type: "tool_use", ID: callID(call.ID), Name: upstreams.ToolName(call.Name, nameLimit), Input: translators.Arguments(call)}
}

// callID renames the calls of a server's own tools, where they go as ordinary ones.
func callID(id string) string {
	return upstreams.ToolName(strings.Replace(id, "srvtoolu_", "toolu_srv_", 1), nameLimit)
}

func text(words string) []any {
	if strings.TrimSpace(words) == "" {
		return nil
	}
	return []any{block{Type: "text", Text: words}}
}

var imageTypes = []string{"image/jpeg", "image/png", "image/gif", "image/webp"}

// fileBlock reports false for bytes that the API cannot take, and then only mentions the file.
func fileBlock(file event.File) (attached any, ok bool) {
	file, err := file.Unpacked()
	if err != nil {
		return text(upstreams.MentionFile(event.File{Name: file.Name}))[0], false
	}
	from := source{Type: "url", URL: file.URL}
	if file.URL == "" {
		from = source{Type: "base64", Mime: file.Mime, Data: base64.StdEncoding.EncodeToString(file.Data)}
	}
	switch {
	case file.URL == "" && len(file.Data) == 0:
	case slices.Contains(imageTypes, file.Mime), file.URL != "" && strings.HasPrefix(file.Mime, "image/"):
		return block{Type: "image", Source: from}, true
	case file.Mime == "application/pdf":
		return block{Type: "document", Title: file.Name, Source: from}, true
	case upstreams.IsTextFile(file):
		return block{Type: "document", Title: file.Name, Source: source{Type: "text", Mime: "text/plain", Data: string(file.Data)}}, true
	}
	return text(upstreams.MentionFile(file))[0], len(file.Data) == 0
}

// checkFiles refuses a new attachment that the model would not see.
func checkFiles(files []event.File) error {
	for _, file := range files {
		if _, ok := fileBlock(file); !ok {
			return &core.Error{Code: core.CodeUnsupported, Message: fmt.Sprintf("the attachment %q is no JPEG, PNG, GIF, WebP, PDF or text, so the model cannot read it", file.Name)}
		}
	}
	return nil
}
