package core

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// Answer is a user's reply to a prompt.
type Answer struct {
	// Prompt is the prompt's id. Empty means the oldest open one.
	Prompt   string `json:"prompt,omitempty"`
	Approved bool   `json:"approved,omitempty"`
	// Text answers a question, or is a comment on an approval.
	Text string `json:"text,omitempty"`
	// Choice is how far an approval reaches, in the client's word: once, session or always.
	Choice string `json:"choice,omitempty"`
	// Value is a structured answer, as the client gave it.
	Value json.RawMessage `json:"value,omitempty"`
	// Status is timeout or cancelled where the user gave no answer.
	Status string `json:"status,omitempty"`
	// State and Extra are as in a [Request], where the answer came in one. They
	// reach the agent with the answer and are not stored.
	State json.RawMessage `json:"state,omitempty"`
	Extra json.RawMessage `json:"extra,omitempty"`
	// Caller has the credentials with which the run goes on, if it has any.
	Caller Caller `json:"-"`
	// Question is the prompt. The core sets it for an [Answerer].
	Question *event.Event `json:"-"`
}

var clearYeses = []string{"yes", "y", "yes please", "ok", "okay", "approve", "approved", "allow", "confirm", "confirmed"}

// Reply is the answer that a chat message gives. Only a clear yes approves.
func Reply(text string) Answer {
	word := strings.ToLower(strings.Trim(text, " \t\r\n.!"))
	return Answer{Text: text, Approved: slices.Contains(clearYeses, word)}
}

func noQuestion() *Error {
	return refuse(CodeNoQuestion, "no such question is open: it has been answered, or has timed out")
}

func (a Answer) event(alias string) *event.Event {
	return event.New(event.Answer).SetString(event.FieldID, a.Prompt).SetBool(event.FieldApproved, a.Approved).
		SetString(event.FieldText, a.Text).SetString(event.FieldChoice, a.Choice).SetJSON(event.FieldValue, a.Value).
		SetString(event.FieldStatus, a.Status).SetString(event.FieldOrigin, alias)
}

func answerIn(e, prompt *event.Event) Answer {
	return Answer{
		Prompt: e.Text(event.FieldID), Approved: e.Bool(event.FieldApproved), Text: e.Text(event.FieldText), Choice: e.Text(event.FieldChoice),
		Value: slices.Clone(e.Get(event.FieldValue)), Status: e.Text(event.FieldStatus), Question: prompt,
	}
}
