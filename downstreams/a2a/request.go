package a2a

import (
	"encoding/json"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/a2a"
)

type sendParams struct {
	Message       *a2a.Message `json:"message"`
	Configuration struct {
		ReturnImmediately bool            `json:"returnImmediately"`
		Blocking          *bool           `json:"blocking"`
		HistoryLength     *int            `json:"historyLength"`
		Push              json.RawMessage `json:"taskPushNotificationConfig"`
		OldPush           json.RawMessage `json:"pushNotificationConfig"`
	} `json:"configuration"`
}

func (p *sendParams) waits() bool {
	return !p.Configuration.ReturnImmediately && (p.Configuration.Blocking == nil || *p.Configuration.Blocking)
}

func (p *sendParams) check() error {
	switch m := p.Message; {
	case m == nil:
		return invalid("params has no message")
	case m.ID == "" || len(m.ID) > maxID:
		return invalid("the message needs a messageId of at most %d bytes", maxID)
	case m.Role != "user" && m.Role != "ROLE_USER":
		return invalid("the message's role must be the user's, not %.40q", m.Role)
	case !translators.IsNull(p.Configuration.Push) || !translators.IsNull(p.Configuration.OldPush):
		return errNoPush
	}
	return checkHistoryLength(p.Configuration.HistoryLength)
}

func checkHistoryLength(length *int) error {
	if length != nil && *length < 0 {
		return invalid("historyLength must not be negative")
	}
	return nil
}

// content is what a message says.
type content struct {
	// text has the text parts, and then the data parts as JSON.
	text  string
	files []event.File
	// extra is an [a2a.Extra].
	extra []byte
	// answers are those that came as data, by their prompt's id.
	answers map[string]core.Answer
}

func contentOf(message *a2a.Message) (c content, err error) {
	var texts []string
	extra := a2a.Extra{ID: message.ID, Metadata: translators.Cleaned(message.Metadata)}
	c.answers = map[string]core.Answer{}
	for i, part := range message.Parts {
		switch data := translators.Cleaned(part.Data); {
		case part.Text != nil:
			texts = append(texts, *part.Text)
		case translators.Says(translators.Get(data, "name"), a2a.AnswerName):
			var given a2a.AnswerPart
			if sonic.Unmarshal(data, &given) != nil {
				return c, invalid("part %d is not a well-formed %s", i, a2a.AnswerName)
			}
			answer := given.Value
			c.answers[answer.ID] = core.Answer{Approved: answer.Approved, Text: answer.Text, Choice: answer.Choice, Value: answer.Value}
		case !translators.IsNull(data):
			extra.Data = append(extra.Data, data)
		default:
			file, err := part.Attachment()
			if err != nil {
				return c, invalid("part %d cannot be read: %v", i, err)
			}
			c.files = append(c.files, file)
		}
	}
	if len(extra.Data) > 0 {
		texts = append(texts, extra.DataText())
	}
	if c.text = strings.Join(texts, "\n\n"); strings.TrimSpace(c.text) == "" && len(c.files)+len(c.answers) == 0 {
		return c, invalid("the message needs a part with text, data or a file")
	}
	c.extra, err = sonic.Marshal(extra)
	return c, err
}

// answer is the message as the answer to a prompt. Where it answers prompts by their ids, it denies those that it leaves out.
func (c content) answer(prompt *event.Event) core.Answer {
	answer := core.Reply(c.text)
	if len(c.answers) > 0 {
		answer = c.answers[prompt.Text(event.FieldID)]
	}
	if data := translators.Get(c.extra, "data", "0"); len(answer.Value) == 0 && prompt.Is(event.FieldType, "question") {
		answer.Value = data
	}
	answer.Extra = c.extra
	return answer
}

// taskParams are those of the methods that name a task.
type taskParams struct {
	ID            string `json:"id"`
	HistoryLength *int   `json:"historyLength"`
}

func (c *call) namedRun() (run core.RunInfo, p taskParams, err error) {
	if err = c.decodeParams(&p); err == nil {
		err = checkHistoryLength(p.HistoryLength)
	}
	if err != nil {
		return run, p, err
	}
	if p.ID == "" {
		return run, p, invalid("params has no id")
	}
	run, err = c.run(p.ID)
	return run, p, err
}

// run finds a task. A name that another dialect gave to a part of it stands for all of it.
func (c *call) run(id string) (core.RunInfo, error) {
	run, err := c.host.Engine.Run(c.Context(), c.Who.Principal, id)
	run.Alias, run.Prompts = "", 0
	return run, err
}
