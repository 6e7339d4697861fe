// Package transcript folds the log of a run into the messages that it adds to its session.
package transcript

import (
	"cmp"
	"slices"
	"unsafe"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Builder collects what follows the user's message. Child runs are left out.
type Builder struct {
	// Limit, if not 0, is the number of bytes past which further content is ignored.
	Limit int

	size   int
	drafts []*draft
}

type draft struct {
	event.Message
	text, reasoning []byte
	steer           string
	// covered is true once a verbatim record of the agent's stands for the message.
	covered bool
}

// Add takes the log's next event.
func (b *Builder) Add(e *event.Event) {
	if e.Has(event.FieldChild) || b.Truncated() {
		return
	}
	switch e.Kind {
	case event.Text:
		b.addText(e)
	case event.Reasoning:
		d := b.assistant(e, func(d *draft) bool { return len(d.Calls) == 0 })
		if len(d.reasoning) > 0 {
			d.reasoning = append(d.reasoning, e.Text(event.FieldGap)...)
		}
		d.reasoning = b.appendText(d.reasoning, e)
	case event.ToolStart:
		b.addCall(e)
	case event.ToolEnd:
		b.addResult(e)
	case event.Steer:
		b.addSteer(e)
	case event.Leftover:
		text := e.Text(event.FieldText)
		b.drafts = slices.DeleteFunc(b.drafts, func(d *draft) bool { return d.steer != "" && d.Text == text })
	case event.Bookkeeping:
		b.addProviderState(e)
	case event.Done, event.Cancelled, event.Error:
		if last := b.last(); last != nil && last.Role == event.RoleAssistant {
			last.Partial = e.Kind != event.Done || e.Bool(event.FieldPartial)
		}
	}
}

// Size is about the number of bytes that the messages take.
func (b *Builder) Size() int { return b.size }

// Truncated reports whether the limit has been passed.
func (b *Builder) Truncated() bool { return b.Limit > 0 && b.size > b.Limit }

func (b *Builder) last() *draft {
	if len(b.drafts) == 0 {
		return nil
	}
	return b.drafts[len(b.drafts)-1]
}

// assistant returns the last message if it is the assistant's and fits, or else a new one.
func (b *Builder) assistant(e *event.Event, fits func(*draft) bool) *draft {
	if last := b.last(); last != nil && last.Role == event.RoleAssistant && !last.covered && fits(last) {
		return last
	}
	b.size += 200
	b.drafts = append(b.drafts, &draft{Message: event.Message{Role: event.RoleAssistant, Time: e.Time}})
	return b.last()
}

func (b *Builder) appendText(dst []byte, e *event.Event) []byte {
	inside := jsonscan.Inside(e.Get(event.FieldText))
	b.size += len(inside)
	if cap(dst)-len(dst) < len(inside) {
		dst = slices.Grow(dst, len(dst)+len(inside)) // append's own steps would copy a long answer many times
	}
	return jsonscan.AppendUnescaped(dst, inside)
}

func (b *Builder) addText(e *event.Event) {
	fresh := e.Bool(event.FieldFresh)
	d := b.assistant(e, func(d *draft) bool { return len(d.Calls) == 0 && (!fresh || len(d.text) == 0) })
	if fresh {
		d.ID, d.Gap = b.unused(e.Text(event.FieldID)), e.Text(event.FieldGap)
	}
	d.text = b.appendText(d.text, e)
}

// unused returns id, or "" if a recent message has it: an interleaved one that is taken up again.
func (b *Builder) unused(id string) string {
	if slices.ContainsFunc(b.drafts[max(0, len(b.drafts)-64):], func(d *draft) bool { return d.ID == id }) {
		return ""
	}
	return id
}

// addCall keeps calls that were made together in one message, unless the agent says that they belong to several.
func (b *Builder) addCall(e *event.Event) {
	call := event.Call{ID: e.Text(event.FieldID), Name: e.Text(event.FieldName), Args: e.Text(event.FieldArgs)}
	b.size += len(call.ID) + len(call.Name) + len(call.Args)
	parent := b.unused(e.Text(event.FieldParent))
	d := b.assistant(e, func(d *draft) bool { return parent == "" || d.ID == "" })
	d.ID, d.Calls = cmp.Or(d.ID, parent), append(d.Calls, call)
}

// callerOf returns the message that made a call, or nil.
func (b *Builder) callerOf(id string) *draft {
	for _, d := range slices.Backward(b.drafts) {
		if slices.ContainsFunc(d.Calls, func(c event.Call) bool { return c.ID == id }) {
			return d
		}
	}
	return nil
}

// addResult puts a result right behind its call, where model APIs demand it.
func (b *Builder) addResult(e *event.Event) {
	result := &draft{Message: event.Message{
		ID: b.unused(e.Text(event.FieldParent)), Role: event.RoleTool, CallID: e.Text(event.FieldID), Text: e.Text(event.FieldResult), Failed: e.Bool(event.FieldFailed), Time: e.Time,
	}}
	if result.Text == "" && result.Failed {
		result.Text = e.Text(event.FieldMessage)
	}
	b.size += len(result.Text) + 200
	at := len(b.drafts)
	if caller := b.callerOf(result.CallID); caller != nil {
		at = slices.Index(b.drafts, caller) + 1
	}
	for at < len(b.drafts) && b.drafts[at].Role == event.RoleTool {
		at++
	}
	b.drafts = slices.Insert(b.drafts, at, result)
}

func (b *Builder) addSteer(e *event.Event) {
	id := e.Text(event.FieldID)
	b.drafts = slices.DeleteFunc(b.drafts, func(d *draft) bool { return d.steer != "" && d.steer == id })
	if e.Is(event.FieldStatus, "sent") || e.Is(event.FieldStatus, "applied") {
		b.drafts = append(b.drafts, &draft{steer: id, Message: event.Message{Role: event.RoleUser, Text: e.Text(event.FieldText), Time: e.Time}})
	}
}

// Messages returns the messages so far.
func (b *Builder) Messages() []event.Message {
	messages := make([]event.Message, len(b.drafts))
	for i, d := range b.drafts {
		messages[i] = d.Message
		if d.Role == event.RoleAssistant {
			messages[i].Text, messages[i].Reasoning = asString(d.text), asString(d.reasoning)
		}
	}
	return messages
}

// asString does not copy a long text. Drafts only ever append, so the bytes never change.
func asString(text []byte) string {
	if len(text) <= budget.Small {
		return string(text) // without the unused room, since it may be cached
	}
	return unsafe.String(&text[0], len(text))
}
