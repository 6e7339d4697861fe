package agui

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

// message holds the members whose types are checked. Content is read from the raw message.
type message struct {
	ID     string `json:"id"`
	Role   string `json:"role"`
	CallID string `json:"toolCallId"`
	Error  string `json:"error"`
	Calls  []struct {
		ID       string `json:"id"`
		Function struct {
			Name      string `json:"name"`
			Arguments string `json:"arguments"`
		} `json:"function"`
	} `json:"toolCalls"`
}

func (in *input) transcript() ([]event.Message, error) {
	all := make([]event.Message, 0, len(in.Messages))
	for c := translators.Walk(translators.Get(in.body, "messages")); len(all) < len(in.Messages) && c.Next(); {
		m, err := in.Messages[len(all)].translate(c.Value)
		if err != nil {
			return nil, downstreams.Invalid("messages[%d]: %v", len(all), err)
		}
		all = append(all, m)
	}
	return all, nil
}

func (m *message) translate(raw []byte) (event.Message, error) {
	out := event.Message{ID: m.ID, Role: m.Role, CallID: m.CallID, Failed: m.Error != "", Dialect: dialect}
	if m.ID != "" { // an agent would refuse the message as it came
		out.Raw = raw
	}
	for _, call := range m.Calls {
		out.Calls = append(out.Calls, event.Call{ID: call.ID, Name: call.Function.Name, Args: call.Function.Arguments})
	}
	switch content := translators.Get(raw, "content"); {
	case m.Role == "":
		return out, errors.New(`it has no "role"`)
	case m.Role == "activity":
	case m.Role == "reasoning":
		out.Reasoning = translators.Text(content)
	case translators.IsArray(content):
		return out, addParts(&out, content)
	case translators.IsString(content) || translators.IsNull(content):
		out.Text = cmp.Or(translators.Text(content), m.Error)
	default:
		return out, errors.New(`its "content" must be a string or a list of parts`)
	}
	return out, nil
}

func addParts(m *event.Message, parts []byte) error {
	var texts []string
	for c, i := translators.Walk(parts), 0; c.Next(); i++ {
		typ := stringIn(c.Value, "type")
		if typ == "text" {
			texts = append(texts, stringIn(c.Value, "text"))
			continue
		}
		file, err := fileIn(typ, c.Value)
		if err != nil {
			return fmt.Errorf("content[%d]: %w", i, err)
		}
		if m.Files = append(m.Files, file); typ == "binary" && !strings.HasPrefix(file.URL, providerScheme) {
			m.Raw = nil // a 1.0 agent gets the current form instead
		}
	}
	m.Text = strings.Join(texts, "\n")
	return nil
}

// providerScheme turns the id of a file that a model provider holds into a URL.
const providerScheme = "urn:file:"

func fileIn(typ string, part []byte) (file event.File, err error) {
	file.Name = cmp.Or(stringIn(part, "metadata", "filename"), stringIn(part, "metadata", "name"), stringIn(part, "filename"))
	var source, value string
	switch typ {
	case "image", "audio", "video", "document":
		source, value, file.Mime = stringIn(part, "source", "type"), stringIn(part, "source", "value"), stringIn(part, "source", "mimeType")
	case "binary":
		file.Mime = stringIn(part, "mimeType")
		for _, source = range []string{"data", "url", "id"} {
			if value = stringIn(part, source); value != "" {
				break
			}
		}
	default:
		return file, errors.New(`its "type" must be text, image, audio, video or document`)
	}
	if head, data, inline := strings.Cut(value, ";base64,"); inline && strings.HasPrefix(head, "data:") {
		source, value, file.Mime = "data", data, cmp.Or(file.Mime, strings.TrimPrefix(head, "data:"))
	}
	switch {
	case source == "data":
		if file.Data, err = base64.RawStdEncoding.DecodeString(strings.TrimRight(value, "=\r\n")); err != nil {
			return file, errors.New("its data is not valid base64")
		}
		file.Size = len(file.Data)
	case source == "url" && value != "":
		file.URL = value
	case (source == "file" || source == "id") && value != "":
		file.URL = providerScheme + value
	default:
		return file, errors.New(`it needs a "source" of type data, url or file, with a value`)
	}
	return file, nil
}
