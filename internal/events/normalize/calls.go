package normalize

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

type call struct {
	id, name []byte
	scope    *scope
	// opening is kept until the arguments are whole, and is nil from then on.
	opening *event.Event
	// soft is true where nothing will say that the arguments are whole.
	soft    bool
	args    []byte
	nesting nesting
	ended   bool
	surrogate
}

var (
	unnamedTool = []byte(`"tool"`)
	unnamedCall = []byte(`"call"`)
	noArgs      = []byte("{}")
)

func hasText(e *event.Event, field event.Field) bool { return len(jsonscan.Inside(e.Get(field))) > 0 }

func (t *Normalizer) startCall(sc *scope, e *event.Event) {
	c := t.calls[string(e.Get(event.FieldID))]
	closesOnly := e.Kind == event.ToolStart && !e.Has(event.FieldArgs) && !e.Has(event.FieldName)
	if !hasText(e, event.FieldID) && closesOnly {
		c = t.latest(func(c *call) bool { return c.opening != nil })
	}
	switch {
	case c != nil && c.opening != nil && e.Kind == event.ToolStart:
		t.completeWith(c, e.Get(event.FieldArgs))
	case c != nil && !c.ended, closesOnly:
		// A repeat, as some agents send after an interrupt.
	case e.Kind == event.ToolStart && e.Has(event.FieldArgs):
		t.emit(t.newCall(sc, e).label(e))
	default:
		c = t.newCall(sc, e)
		c.soft, e.Kind = e.Kind == event.ToolStart, event.ToolOpen
		c.opening = c.label(e).Clone()
		t.emit(e)
	}
}

func (t *Normalizer) newCall(sc *scope, e *event.Event) *call {
	c := &call{scope: sc, name: unnamedTool}
	if hasText(e, event.FieldName) {
		c.name = bytes.Clone(e.Get(event.FieldName))
	}
	if hasText(e, event.FieldID) {
		c.id = t.ids.claim(spaceCall, e.Get(event.FieldID))
		t.calls[string(e.Get(event.FieldID))] = c
	} else {
		c.id = t.ids.variant(spaceCall, unnamedCall)
	}
	e.Set(event.FieldParent, t.ids.message(e.Get(event.FieldParent)))
	t.pending = append(t.pending, c)
	return c
}

// label gives an event the call's id and name, and its scope while that lasts.
func (c *call) label(e *event.Event) *event.Event {
	if !c.scope.ended {
		e.Set(event.FieldChild, c.scope.id)
	}
	if e.Kind != event.ToolArgs {
		e.Set(event.FieldName, c.name)
	}
	return e.Set(event.FieldID, c.id)
}

func (t *Normalizer) latest(fits func(*call) bool) *call {
	for _, c := range slices.Backward(t.pending) {
		if fits(c) {
			return c
		}
	}
	return nil
}

func (t *Normalizer) addArgs(e *event.Event) {
	c := t.calls[string(e.Get(event.FieldID))]
	if !hasText(e, event.FieldID) {
		c = t.latest(func(c *call) bool { return c.opening != nil })
	}
	if c == nil || c.opening == nil {
		return
	}
	delta := c.join(e.Get(event.FieldDelta), &t.scratch)
	if len(jsonscan.Inside(delta)) == 0 {
		return
	}
	before := len(c.args)
	c.args = jsonscan.AppendUnescaped(c.args, jsonscan.Inside(delta))
	t.emit(c.label(e.Set(event.FieldDelta, delta)))
	if c.soft && c.nesting.closesIn(c.args[before:]) {
		t.complete(c)
	}
}

// isCut reports whether the call's streamed arguments open a bracket that nothing has closed.
func (c *call) isCut() bool {
	var brackets nesting
	return !brackets.closesIn(c.args) && brackets.depth > 0
}

func (t *Normalizer) complete(c *call) { t.completeWith(c, nil) }

// completeWith emits the ToolStart of an open call. Streamed arguments win
// over whole ones, and become a string if they are not JSON.
func (t *Normalizer) completeWith(c *call, args []byte) {
	if c.opening == nil {
		return
	}
	if len(bytes.TrimSpace(c.args)) > 0 {
		if args = jsonscan.Cleaned(c.args); args == nil {
			args = jsonscan.AppendQuoted(nil, c.args)
		}
	}
	if jsonscan.IsNull(args) {
		args = noArgs
	}
	start := c.opening.Set(event.FieldArgs, args).Set(event.FieldRest, nil)
	start.Kind, start.Time = event.ToolStart, t.now
	c.opening, c.args = nil, nil
	t.emit(start)
}

func (t *Normalizer) endCall(sc *scope, e *event.Event) {
	c := t.calls[string(e.Get(event.FieldID))]
	if !hasText(e, event.FieldID) {
		name := e.Get(event.FieldName)
		c = t.latest(func(c *call) bool { return name == nil || bytes.Equal(c.name, name) })
	}
	if c == nil {
		c = t.newCall(sc, e)
		if hasText(e, event.FieldID) && t.ids.isUnanswered(e.Get(event.FieldID)) {
			c.id = bytes.Clone(e.Get(event.FieldID))
		}
		t.emit(c.label(t.make(event.ToolStart, sc)).Set(event.FieldArgs, noArgs).SetBool(event.FieldImplied, true))
	}
	if c.ended {
		return
	}
	t.complete(c)
	c.ended, t.pending = true, without(t.pending, c)
	t.emit(c.label(e).Set(event.FieldParent, t.ids.message(e.Get(event.FieldParent))))
}

func (t *Normalizer) renameTool(e *event.Event) {
	if c := t.calls[string(e.Get(event.FieldTool))]; c != nil {
		e.Set(event.FieldTool, c.id)
	}
}

// OpenCalls is the number of calls that have no result yet.
func (t *Normalizer) OpenCalls() int { return len(t.pending) }

// nesting follows JSON text piece by piece to where its outermost bracket closes.
type nesting struct {
	depth             int
	inString, escaped bool
}

func (n *nesting) closesIn(piece []byte) bool {
	for _, c := range piece {
		switch {
		case n.escaped:
			n.escaped = false
		case c == '"':
			n.inString = !n.inString
		case n.inString:
			n.escaped = c == '\\'
		case c == '{' || c == '[':
			n.depth++
		case c == '}' || c == ']':
			if n.depth--; n.depth == 0 {
				return true
			}
		}
	}
	return false
}
