package kdcube

import (
	"cmp"
	"encoding/json"
	"mime"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// form is the shape in which a client sent its message.
type form uint8

const (
	// formFlat is the logical message as the transport contract shows it.
	formFlat form = iota
	// formWrapped has it under "message", as clients did until June 2026.
	formWrapped
	// formEvents has the text among "external_events".
	formEvents
)

// body has the members of all three forms.
type body struct {
	Message      json.RawMessage   `json:"message"`
	Text         string            `json:"text"`
	Events       []json.RawMessage `json:"external_events"`
	Meta         []fileMeta        `json:"attachment_meta"`
	Tenant       string            `json:"tenant"`
	Project      string            `json:"project"`
	Conversation string            `json:"conversation_id"`
	Turn         string            `json:"turn_id"`
	Bundle       string            `json:"bundle_id"`
	Kind         string            `json:"message_kind"`
	Continuation string            `json:"continuation_kind"`
	Active       string            `json:"active_turn_id"`
	Target       string            `json:"target_turn_id"`
	Steer        bool              `json:"steer"`
	History      json.RawMessage   `json:"chat_history"`
	Payload      json.RawMessage   `json:"payload"`
}

type fileMeta struct {
	Name string `json:"filename"`
	Mime string `json:"mime"`
}

// message is a client's request, whatever its form and transport.
type message struct {
	body
	form  form
	files []event.File
	// passive is true for events that ask for no turn.
	passive bool
	others  []json.RawMessage

	peer, upstream, endpoint string
}

func (s *server) parse(data []byte) (*message, error) {
	m := new(message)
	if err := s.Decode(data, &m.body); err != nil {
		return nil, err
	}
	if m.Events != nil {
		m.readEvents()
		return m, nil
	}
	if inner := m.Message; translators.IsObject(inner) {
		m.form, m.Message = formWrapped, nil
		if err := s.Decode(inner, &m.body); err != nil {
			return nil, err
		}
	}
	if !translators.IsNull(m.Message) && !translators.IsString(m.Message) {
		return nil, invalid(`"message" must be text`)
	}
	m.Text = cmp.Or(translators.Text(translators.Cleaned(m.Message)), m.Text)
	m.Steer = m.Steer || m.Kind == "steer" || m.Continuation == "steer"
	return m, nil
}

func (m *message) readEvents() {
	m.form, m.passive, m.Text, m.Steer, m.Meta = formEvents, len(m.Events) > 0, "", false, nil
	var texts []string
	for _, raw := range m.Events {
		raw = translators.Cleaned(raw)
		field := func(name string) string { return translators.Text(translators.Get(raw, "payload", "event", name)) }
		m.passive = m.passive && string(translators.Get(raw, "reactive")) != "true"
		switch typ := translators.Text(translators.Get(raw, "type")); typ {
		case "event.user.prompt", "event.user.followup", "event.user.steer":
			texts, m.Steer = append(texts, field("text")), m.Steer || typ == "event.user.steer"
		case "event.user.attachment.file":
			m.Meta = append(m.Meta, fileMeta{field("filename"), field("mime")})
		default:
			m.others = append(m.others, raw)
		}
	}
	m.Text = strings.Join(texts, "\n\n")
}

// attach pairs files with their descriptions by position.
func (m *message) attach(files []event.File) error {
	if len(m.Meta) > len(files) {
		return invalid("the message describes %d attachments and carries %d", len(m.Meta), len(files))
	}
	for i := range files {
		if i < len(m.Meta) {
			files[i].Name, files[i].Mime = cmp.Or(m.Meta[i].Name, files[i].Name), cmp.Or(m.Meta[i].Mime, files[i].Mime)
		}
		if files[i].Data == nil {
			files[i].Data = []byte{}
		}
	}
	m.files = files
	return nil
}

func (m *message) extra() json.RawMessage {
	extra := translator.Extra{Events: m.others}
	if translators.IsArray(m.History) && len(m.History) > len("[]") {
		extra.History = m.History
	}
	if translators.IsObject(m.Payload) {
		extra.Payload = m.Payload
	}
	if extra.Events == nil && extra.History == nil && extra.Payload == nil {
		return nil
	}
	return marshal(extra)
}

// read takes a message from a JSON or multipart request.
func (s *server) read(c *downstreams.Call) (*message, error) {
	data, err := c.Body()
	if err != nil {
		return nil, err
	}
	var files []event.File
	var fields map[string][]byte
	if typ, _, _ := mime.ParseMediaType(c.Header("Content-Type")); typ == "multipart/form-data" {
		if fields, files, err = readParts(c.Header("Content-Type"), data); err != nil {
			return nil, invalid("the multipart body is malformed: %v", err)
		}
		if data = fields["event_submission"]; data == nil {
			data = fields["message"]
		}
	}
	m, err := s.parse(data)
	if err != nil {
		return nil, err
	}
	if meta := fields["attachment_meta"]; len(meta) > 0 && len(m.Meta) == 0 {
		if err := s.Decode(meta, &m.Meta); err != nil {
			return nil, err
		}
	}
	return m, m.attach(files)
}

func readParts(contentType string, body []byte) (fields map[string][]byte, files []event.File, err error) {
	parts, err := downstreams.ReadForm(contentType, body)
	fields = map[string][]byte{}
	for _, part := range parts {
		if part.Name == "files" {
			files = append(files, event.File{Name: part.FileName, Mime: part.Type, Data: part.Data})
		} else {
			fields[part.Name] = part.Data
		}
	}
	return fields, files, err
}

// marshal is for this package's own types, which always encode. It escapes the Unicode line separators.
func marshal(value any) []byte {
	data, _ := sonic.ConfigStd.Marshal(value)
	return translators.AppendClean(nil, data, false)
}
