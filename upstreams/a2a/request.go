package a2a

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/a2a"
	"github.com/dragoman/dragoman/upstreams"
)

// params are those of every method: a task's id, or a message.
type params struct {
	Tenant        string         `json:"tenant,omitempty"`
	Task          string         `json:"id,omitempty"`
	Message       *a2a.Message   `json:"message,omitempty"`
	Configuration *configuration `json:"configuration,omitempty"`
}

type configuration struct {
	ReturnImmediately bool  `json:"returnImmediately,omitempty"`
	Blocking          *bool `json:"blocking,omitempty"`
}

func (e *endpoint) request(method a2a.Method, p params, caller *core.Caller) upstreams.Request {
	header := http.Header{"Accept": {"application/json"}}
	header.Set(a2a.VersionHeader, string(e.version))
	switch p.Tenant = e.tenant; {
	case method == a2a.Stream || method == a2a.Subscribe:
		header.Set("Accept", "text/event-stream")
	case method == a2a.Send && e.version == a2a.V03: // a send that waits gives no id to cancel
		p.Configuration = &configuration{Blocking: new(false)}
	case method == a2a.Send:
		p.Configuration = &configuration{ReturnImmediately: true}
	}
	call := struct {
		Version string `json:"jsonrpc"`
		ID      int    `json:"id"`
		Method  string `json:"method"`
		Params  params `json:"params"`
	}{"2.0", 1, method.In(e.version), p}
	return upstreams.Request{Path: e.path, FromRoot: true, Query: e.query, Header: header, JSON: call, Caller: caller}
}

// newMessage begins with what an A2A client gave beside its text. That client's id
// only leads the message's own, since another user may choose the same.
func newMessage(v a2a.Version, id, text string, given []byte) a2a.Message {
	var extra a2a.Extra
	if len(given) > 0 && sonic.Unmarshal(given, &extra) == nil && extra.ID != "" {
		id = extra.ID + "." + id
	}
	message := v.NewMessage(id)
	if words, found := strings.CutSuffix(text, extra.DataText()); found && len(extra.Data) > 0 {
		text = strings.TrimSuffix(words, "\n\n")
	} else {
		extra.Data = nil
	}
	if message.Metadata = extra.Metadata; text != "" {
		message.Parts = append(message.Parts, v.TextPart(text))
	}
	for _, data := range extra.Data {
		message.Parts = append(message.Parts, v.DataPart(data))
	}
	return message
}

func turnMessage(v a2a.Version, turn *core.Turn) a2a.Message {
	message := newMessage(v, turn.Key, turn.Prompt, turn.Extra)
	for _, file := range turn.Files {
		message.Parts = append(message.Parts, v.FilePart(file))
	}
	if len(message.Parts) == 0 {
		message.Parts = append(message.Parts, v.TextPart(""))
	}
	return message
}

// isPlainQuestion tells the one prompt that A2A has from those that another dragoman sends as data.
func isPlainQuestion(answers []core.Answer) bool {
	return len(answers) == 1 && answers[0].Question.Is(event.FieldType, "question") && answers[0].Question.Is(event.FieldCode, "input_required")
}

func answerMessage(v a2a.Version, answers []core.Answer) a2a.Message {
	first, id := answers[0], uuid.NewString()
	word := "no"
	if first.Approved {
		word = "yes"
	}
	if !isPlainQuestion(answers) {
		message := newMessage(v, id, word, nil)
		for _, answer := range answers {
			part := a2a.AnswerPart{Name: a2a.AnswerName}
			part.Value.ID, part.Value.Approved = answer.Prompt, answer.Approved
			part.Value.Text, part.Value.Choice, part.Value.Value = answer.Text, answer.Choice, translators.Cleaned(answer.Value)
			data, _ := sonic.Marshal(part) // its only JSON is clean
			message.Parts = append(message.Parts, v.DataPart(data))
		}
		return message
	}
	value := translators.Cleaned(first.Value)
	if first.Text == "" && (translators.IsObject(value) || translators.IsArray(value)) {
		message := newMessage(v, id, string(value), nil)
		message.Parts = append(message.Parts, v.DataPart(value))
		return message
	}
	return newMessage(v, id, cmp.Or(first.Text, translators.Text(translators.Filled(value)), translators.Text(translators.Number(value)), word), first.Extra)
}
