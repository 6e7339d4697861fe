package table

import (
	"cmp"
	"context"
	"encoding/json"
	"regexp"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// values are what a call's templates read.
type values struct {
	Message  string             `json:"message"`
	Session  string             `json:"session"`
	Run      string             `json:"run"`
	Agent    string             `json:"agent,omitempty"`
	Model    string             `json:"model,omitempty"`
	User     string             `json:"user,omitempty"`
	Tenant   string             `json:"tenant,omitempty"`
	System   string             `json:"system,omitempty"`
	Kept     json.RawMessage    `json:"kept"`
	Tools    []core.Tool        `json:"tools,omitempty"`
	Context  []core.ContextItem `json:"context,omitempty"`
	State    json.RawMessage    `json:"state,omitempty"`
	Files    []file             `json:"files,omitempty"`
	Messages []message          `json:"messages,omitempty"`
	History  history            `json:"history"`
	*controlValues
}

type message struct {
	Role    string `json:"role"`
	Content string `json:"content"`
}

type file struct {
	Name string `json:"name,omitempty"`
	Mime string `json:"mime,omitempty"`
	URL  string `json:"url,omitempty"`
	Data []byte `json:"data,omitempty"`
}

// controlValues are those of a steer or an answer. The embedded ones are the first answer's.
type controlValues struct {
	answerValues
	Answers []answerValues `json:"answers,omitempty"`
}

type answerValues struct {
	Prompt   string          `json:"prompt,omitempty"`
	Approved bool            `json:"approved"`
	Text     string          `json:"text,omitempty"`
	Value    json.RawMessage `json:"value,omitempty"`
	Reply    any             `json:"reply"`
	Question json.RawMessage `json:"question,omitempty"`
}

func valuesOf(answers []core.Answer) *controlValues {
	var all []answerValues
	for _, a := range answers {
		all = append(all, answerValues{a.Prompt, a.Approved, a.Text, a.Value, replyOf(a), a.Question.AppendJSON(nil)})
	}
	return &controlValues{all[0], all}
}

var refusal = regexp.MustCompile(`(?i)^\W*(n|no|nope|not|never|false|deny|denied|reject|rejected|decline|cancel|stop|abort|don['’]?t|do not)\b`)

// replyOf is an answer as one value: true or false for a yes or a no, and otherwise what the user gave.
func replyOf(a core.Answer) any {
	isVerdict := a.Question.Is(event.FieldType, "approval") || a.Question.Is(event.FieldType, "plan")
	switch {
	case a.Status != "", translators.Get(a.Value, "approved") != nil, isVerdict && core.Reply(a.Text).Approved:
		return a.Approved
	case isVerdict && refusal.MatchString(a.Text):
		return false
	case a.Text != "":
		return a.Text
	case a.Approved && !translators.IsNull(a.Value):
		return a.Value
	}
	return a.Approved
}

// values encodes those of the turn's values that a call reads.
func (l *link) values(ctx context.Context, call *mapping.Call, own *controlValues) ([]byte, error) {
	turn := l.turn
	v := values{
		Message: turn.Prompt, Session: l.session.ID, Run: turn.Key, Agent: cmp.Or(turn.Agent, l.Config.Model), Model: l.model,
		User: turn.Principal.User, Tenant: turn.Principal.Tenant, System: turn.System, Kept: l.kept.AppendJSON(nil),
		Tools: turn.Tools, Context: turn.Context, controlValues: own,
	}
	if call.Uses("state") {
		v.State = turn.State
	}
	if call.Uses("files") {
		for _, f := range turn.Files {
			v.Files = append(v.Files, file{f.Name, f.Mime, f.URL, f.Data})
		}
	}
	if !call.Uses("messages") && !call.Uses("history") {
		return sonic.Marshal(v)
	}
	all, err := turn.Messages(ctx)
	if err != nil {
		return nil, err
	}
	for _, m := range all {
		if m.Text != "" && m.Role != event.RoleTool && call.Uses("messages") {
			v.Messages = append(v.Messages, message{m.Role, m.Text})
		}
	}
	if call.Uses("history.vercel") {
		v.History.Vercel = uiMessages(all, own)
	}
	if call.Uses("history.responses") {
		v.History.Responses = inputItems(all)
	}
	return sonic.Marshal(v)
}
