package openai

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

type request struct {
	Model         string            `json:"model"`
	Messages      []json.RawMessage `json:"messages"`
	Stream        bool              `json:"stream"`
	StreamOptions struct {
		Usage bool `json:"include_usage"`
	} `json:"stream_options"`
	Tools []struct {
		Function core.Tool `json:"function"`
	} `json:"tools"`
	ToolChoice json.RawMessage   `json:"tool_choice"`
	Functions  []json.RawMessage `json:"functions"`
	N          int               `json:"n"`
	User       string            `json:"user"`
}

// offered lists the tools that the client is ready to run.
func (r *request) offered() (tools []core.Tool) {
	if string(r.ToolChoice) == `"none"` {
		return nil
	}
	for _, tool := range r.Tools {
		if tool.Function.Name != "" {
			if tool.Function.Parameters = translators.Cleaned(tool.Function.Parameters); !translators.IsObject(tool.Function.Parameters) {
				tool.Function.Parameters = nil
			}
			tools = append(tools, tool.Function)
		}
	}
	return tools
}

// conversation checks the request and reads its messages. With raw they keep their JSON, for an agent of this dialect.
func (r *request) conversation(raw bool) ([]event.Message, error) {
	switch {
	case len(r.Messages) == 0:
		return nil, downstreams.Invalid("messages must hold at least one message")
	case r.N > 1:
		return nil, downstreams.Invalid("n must be 1: a run has one answer")
	case len(r.Functions) > 0:
		return nil, downstreams.Invalid("functions is not supported: use tools")
	}
	messages := make([]event.Message, len(r.Messages))
	for i, given := range r.Messages {
		clean := translators.Cleaned(given)
		var err error
		if messages[i], err = readMessage(clean, raw); err != nil {
			return nil, downstreams.Invalid("messages[%d]: %v", i, err)
		}
		if raw {
			messages[i].Raw, messages[i].Dialect = clean, dialect
		}
	}
	return messages, nil
}

func textAt(value []byte, path ...string) string {
	return translators.Text(translators.Get(value, path...))
}

func readMessage(given []byte, raw bool) (event.Message, error) {
	m := event.Message{Role: textAt(given, "role"), CallID: textAt(given, "tool_call_id"), Reasoning: textAt(given, "reasoning_content")}
	if !translators.IsInstruction(m.Role) && m.Role != event.RoleUser && m.Role != event.RoleAssistant && m.Role != event.RoleTool {
		return m, errors.New("role must be system, developer, user, assistant or tool")
	}
	if m.Role == event.RoleTool && m.CallID == "" {
		return m, errors.New("a tool message needs tool_call_id")
	}
	for call := translators.Walk(translators.Get(given, "tool_calls")); call.Next(); {
		m.Calls = append(m.Calls, event.Call{
			ID: textAt(call.Value, "id"), Name: textAt(call.Value, "function", "name"), Args: textAt(call.Value, "function", "arguments"),
		})
	}
	switch content := translators.Get(given, "content"); {
	case translators.IsArray(content):
		return m, readParts(&m, content, raw)
	case translators.IsString(content), translators.IsNull(content):
		m.Text = cmp.Or(translators.Text(content), textAt(given, "refusal"))
		return m, nil
	}
	return m, errors.New("content must be a string or a list of parts")
}

// readParts refuses a part that it cannot read, unless the agent gets the message as it came.
func readParts(m *event.Message, content []byte, raw bool) error {
	var texts []string
	for item := translators.Walk(content); item.Next(); {
		var file event.File
		part, typ := item.Value, textAt(item.Value, "type")
		switch typ {
		case "text", "refusal":
			texts = append(texts, textAt(part, typ))
			continue
		case "image_url":
			if file.URL = textAt(part, typ, "url"); !strings.HasPrefix(file.URL, "data:") {
				file.Mime = "image/*"
			}
		case "input_audio":
			file.URL = inline("audio/"+strings.Replace(textAt(part, typ, "format"), "mp3", "mpeg", 1), textAt(part, typ, "data"))
		case "file":
			file.Name, file.URL = textAt(part, typ, "filename"), inline("", textAt(part, typ, "file_data"))
		}
		if file.URL != "" {
			m.Files = append(m.Files, file)
		} else if !raw {
			return fmt.Errorf("a content part of the type %.40q has no text, data or URL that this agent can take", typ)
		}
	}
	m.Text = strings.Join(texts, "\n")
	return nil
}

// inline makes a data URL of base64, unless it is one.
func inline(mime, data string) string {
	if data == "" || strings.HasPrefix(data, "data:") {
		return data
	}
	return "data:" + mime + ";base64," + data
}

// parameters is the body without the members that the proxy sets itself.
func parameters(body []byte) json.RawMessage {
	extra := []byte("{")
	for member := translators.Walk(translators.Cleaned(body)); member.Next(); {
		if !slices.Contains([]string{"model", "messages", "stream", "stream_options"}, translators.Text(member.Key)) {
			extra = append(translators.AppendKey(extra, member.Key), member.Value...)
		}
	}
	return append(extra, '}')
}
