package openai

import (
	"bytes"
	"encoding/json"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// completion folds the chunks of one response.
type completion struct {
	first, finish, usage, failure []byte
	text, reasoning               []byte
	calls, extensions             []json.RawMessage
}

func (c *completion) add(frame *event.Frame) {
	chunk := frame.Data
	if !translators.IsObject(chunk) {
		return
	}
	if c.first == nil {
		c.first = bytes.Clone(chunk)
	}
	choice := translators.Get(chunk, "choices", "0")
	delta := translators.Get(choice, "delta")
	c.text = translators.AppendUnescaped(c.text, translators.Inside(translators.Get(delta, "content")))
	c.reasoning = translators.AppendUnescaped(c.reasoning, translators.Inside(translators.Get(delta, "reasoning_content")))
	for call := translators.Walk(translators.Get(delta, "tool_calls")); call.Next(); {
		c.calls = append(c.calls, translators.AppendWithout(nil, call.Value, []string{"index"}))
	}
	if extension := translators.Get(chunk, "dragoman"); extension != nil {
		c.extensions = append(c.extensions, bytes.Clone(extension))
	}
	keep(&c.finish, translators.Get(choice, "finish_reason"))
	keep(&c.usage, translators.Get(chunk, "usage"))
	keep(&c.failure, translators.Get(chunk, "error"))
}

func keep(kept *[]byte, value []byte) {
	if !translators.IsNull(value) {
		*kept = bytes.Clone(value)
	}
}

type completionBody struct {
	ID         string            `json:"id"`
	Object     string            `json:"object"`
	Created    json.RawMessage   `json:"created,omitempty"`
	Model      string            `json:"model"`
	Choices    []choice          `json:"choices"`
	Usage      json.RawMessage   `json:"usage,omitempty"`
	Extensions []json.RawMessage `json:"dragoman,omitempty"`
}

type choice struct {
	Index    int       `json:"index"`
	Message  reply     `json:"message"`
	Logprobs *struct{} `json:"logprobs"`
	Finish   string    `json:"finish_reason"`
}

type reply struct {
	Role      string            `json:"role"`
	Content   *string           `json:"content"`
	Refusal   *string           `json:"refusal"`
	Reasoning string            `json:"reasoning_content,omitempty"`
	Calls     []json.RawMessage `json:"tool_calls,omitempty"`
}

func (c *completion) body() completionBody {
	message := reply{Role: event.RoleAssistant, Reasoning: string(c.reasoning), Calls: c.calls}
	if len(c.text) > 0 || len(c.calls) == 0 {
		message.Content = new(string(c.text))
	}
	return completionBody{
		ID: textAt(c.first, "id"), Object: "chat.completion", Created: translators.Get(c.first, "created"), Model: textAt(c.first, "model"),
		Choices: []choice{{Message: message, Finish: translators.Text(c.finish)}}, Usage: c.usage, Extensions: c.extensions,
	}
}
