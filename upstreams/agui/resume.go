package agui

import (
	"encoding/json"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/agui"
)

type resumeEntry struct {
	Interrupt string          `json:"interruptId"`
	Status    string          `json:"status"`
	Payload   json.RawMessage `json:"payload,omitempty"`
}

// command is how LangGraph takes the answer to its own kind of interrupt.
type command struct {
	Resume json.RawMessage `json:"resume"`
}

func resumption(answers []core.Answer) (entries []resumeEntry, langGraph *command) {
	for _, a := range answers {
		switch {
		case a.Question.Is(event.FieldCode, translator.CodeLangGraph):
			if langGraph == nil {
				langGraph = &command{commandValue(a)}
			}
		case a.Status != "":
			entries = append(entries, resumeEntry{Interrupt: a.Prompt, Status: "cancelled"})
		default:
			entries = append(entries, resumeEntry{a.Prompt, "resolved", payload(a)})
		}
	}
	return entries, langGraph
}

func commandValue(a core.Answer) []byte {
	switch {
	case a.Status == "" && len(a.Value) > 0:
		return a.Value
	case a.Status == "" && a.Text != "":
		return translators.AppendQuoted(nil, a.Text)
	}
	return verdict(a)
}

// payload gives an answer the shape that the interrupt's schema asks for, as far as that is plain.
func payload(a core.Answer) []byte {
	schema := a.Question.Get(event.FieldSchema)
	typ := translators.Text(translators.Get(schema, "type"))
	switch asked := a.Question.Is(event.FieldType, "question"); {
	case len(a.Value) > 0 && (asked || schema != nil && typ != "object" || translators.IsObject(a.Value)):
		return a.Value
	case typ == "boolean":
		return typed(typ, a)
	case !asked || a.Text == "":
		return verdict(a)
	case schema != nil && typ != "object":
		return typed(typ, a)
	}
	if whole := translators.Cleaned([]byte(a.Text)); schema != nil && translators.IsObject(whole) {
		return whole
	}
	name := answerProperty(schema)
	value := typed(translators.Text(translators.Get(schema, "properties", name, "type")), a)
	return append(append(translators.AppendKey([]byte("{"), translators.AppendQuoted(nil, name)), value...), '}')
}

// answerProperty is the member that takes a typed answer: the first that is required, or else the first.
func answerProperty(schema []byte) string {
	if required := translators.Get(schema, "required", "0"); translators.IsString(required) {
		return translators.Text(required)
	}
	if c := translators.Walk(translators.Get(schema, "properties")); c.Next() && c.Key != nil {
		return translators.Text(c.Key)
	}
	return "answer"
}

func typed(typ string, a core.Answer) []byte {
	switch typ {
	case "boolean":
		// Any words answer a question, so its Approved does not say yes.
		if a.Question.Is(event.FieldType, "question") && a.Text != "" {
			return strconv.AppendBool(nil, core.Reply(a.Text).Approved)
		}
		return strconv.AppendBool(nil, a.Approved)
	case "number", "integer":
		text := strings.TrimSpace(a.Text)
		if _, err := strconv.ParseFloat(text, 64); err == nil && translators.Check([]byte(text)) == nil {
			return []byte(text)
		}
	}
	return translators.AppendQuoted(nil, a.Text)
}

// verdict is an approval or a refusal, with whatever the user said beyond yes or no.
func verdict(a core.Answer) []byte {
	body := strconv.AppendBool([]byte(`{"approved":`), a.Approved)
	if word := strings.Trim(a.Text, " \t\r\n.!"); word != "" && !strings.EqualFold(word, "no") && !core.Reply(word).Approved {
		body = translators.AppendQuoted(append(body, `,"comment":`...), a.Text)
	}
	return append(body, '}')
}

// inWords is the answers as a chat message, for an agent that takes nothing else.
func inWords(answers []core.Answer) string {
	lines := make([]string, len(answers))
	for i, a := range answers {
		switch {
		case a.Text != "" && a.Question.Is(event.FieldType, "question"):
			lines[i] = a.Text
		case a.Approved:
			lines[i] = "yes"
		default:
			lines[i] = "no"
		}
	}
	return strings.Join(lines, "\n")
}
