package acp

import (
	"bytes"
	"cmp"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// call is a tool call as its updates have described it so far.
type call struct {
	id, name, title, status string
	input, output, content  []byte
	started, ended          bool
}

func (c *call) merge(update []byte) {
	if c.ended {
		return
	}
	for member := translators.Walk(update); member.Next(); {
		if translators.IsNull(member.Value) {
			continue
		}
		switch translators.Text(member.Key) {
		case "name":
			c.name = translators.Text(member.Value)
		case "title":
			c.title = translators.Text(member.Value)
		case "status":
			c.status = translators.Text(member.Value)
		case "rawInput":
			c.input = bytes.Clone(member.Value)
		case "rawOutput":
			c.output = bytes.Clone(member.Value)
		case "content":
			c.content = bytes.Clone(member.Value)
		}
	}
}

// advance emits what the status implies. A pending call's arguments may be still to come.
func (c *call) advance(emit func(*event.Event)) {
	if c.status == "" || c.status == "pending" || c.ended {
		return
	}
	c.start(emit)
	if c.status != "completed" && c.status != "failed" {
		return
	}
	end := event.New(event.ToolEnd).SetString(event.FieldID, c.id).SetBool(event.FieldFailed, c.status == "failed")
	if text, only := textOf(c.content); c.output != nil {
		c.emitDiffs(emit)
		end.Set(event.FieldResult, c.output)
	} else if only {
		end.SetString(event.FieldResult, text)
	} else {
		end.Set(event.FieldResult, c.content)
	}
	emit(end)
	*c = call{id: c.id, started: true, ended: true}
}

func (c *call) start(emit func(*event.Event)) {
	if c.started {
		return
	}
	c.started = true
	args := c.input
	if args == nil {
		args = []byte("{}")
	}
	emit(event.New(event.ToolStart).SetString(event.FieldID, c.id).SetString(event.FieldName, cmp.Or(c.name, c.title, "tool")).
		SetString(event.FieldPreview, c.title).Set(event.FieldArgs, args))
}

// describe words the request for permission to make the call.
func (c *call) describe(prompt *event.Event) {
	if wording := cmp.Or(c.title, c.name); wording != "" {
		prompt.SetString(event.FieldMessage, wording)
	}
	if command := translators.Get(c.input, "command"); translators.IsString(command) {
		prompt.Set(event.FieldCommand, command)
	}
	prompt.Set(event.FieldData, c.content) // such as the diff to approve
}

// emitDiffs keeps the changes to files where the call's result is its raw output.
func (c *call) emitDiffs(emit func(*event.Event)) {
	for item := translators.Walk(c.content); item.Next(); {
		if translators.Says(translators.Get(item.Value, "type"), "diff") {
			of := append(translators.AppendQuoted([]byte(`{"toolCallId":`), c.id), '}')
			emit(event.New(event.Custom).SetString(event.FieldName, "diff").Set(event.FieldValue, translators.AppendMerged(nil, of, item.Value)))
		}
	}
}

// textOf joins a call's content, and reports whether text is all that it holds.
func textOf(content []byte) (text string, only bool) {
	var parts []string
	for item := translators.Walk(content); item.Next(); {
		part := translators.Get(item.Value, "content", "text")
		if !translators.IsString(part) {
			return "", false
		}
		parts = append(parts, translators.Text(part))
	}
	return strings.Join(parts, "\n"), true
}
