package agui

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// scope is the parent run or one subagent.
type scope struct {
	id []byte
	// start is kept because each response has to announce the subagent again.
	start                  *event.Event
	announced              bool
	text, reasoning, aside message
}

func (sc *scope) messages() []*message { return []*message{&sc.reasoning, &sc.text, &sc.aside} }

// bracket is an open step or reasoning span.
type bracket struct {
	kind  event.Kind
	name  []byte
	scope *scope
}

func (c *Encoder) child(id []byte) *scope {
	for _, sc := range c.children {
		if bytes.Equal(sc.id, id) {
			return sc
		}
	}
	return nil
}

// scopeOf returns an event's scope, which the client then knows.
func (c *Encoder) scopeOf(e *event.Event) *scope {
	id := e.Get(event.FieldChild)
	if id == nil || c.client.Legacy {
		return &c.root
	}
	sc := c.child(id)
	if sc == nil {
		sc = &scope{id: bytes.Clone(id), start: event.New(event.ChildStart)}
		if e.Kind == event.ChildStart {
			sc.start = e.Clone()
		}
		c.children = append(c.children, sc)
	}
	c.announce(sc)
	return sc
}

func (c *Encoder) announce(sc *scope) {
	if sc.announced {
		return
	}
	sc.announced = true
	var parentID []byte
	if parent := c.child(sc.start.Get(event.FieldParent)); parent != nil && parent != sc {
		c.announce(parent)
		parentID = parent.id
	}
	c.send(sc, "", new(event.Event).Borrow(sc.start), parentID, nil)
}

func (c *Encoder) endChild(sc *scope, e *event.Event) {
	if sc == &c.root {
		return
	}
	c.closeScope(sc)
	c.children = slices.DeleteFunc(c.children, func(other *scope) bool { return other == sc })
	c.send(sc, "", e, nil, nil)
}

func (c *Encoder) closeMessages(sc *scope) {
	for _, m := range sc.messages() {
		c.closeMessage(sc, m)
	}
}

func (c *Encoder) closeScope(sc *scope) {
	c.closeMessages(sc)
	c.interject(sc)
	for i, b := range slices.Backward(c.brackets) {
		if b.scope == sc {
			c.sendMade(sc, "close", b.kind, b.name, nil)
			c.brackets = slices.Delete(c.brackets, i, i+1)
		}
	}
}

func (c *Encoder) findBracket(kind event.Kind, name []byte) int {
	return slices.IndexFunc(c.brackets, func(b bracket) bool { return b.kind == kind && bytes.Equal(b.name, name) })
}

var unnamedStep = []byte(`"step"`)

func (c *Encoder) step(sc *scope, e *event.Event) {
	name := e.Get(event.FieldName)
	if name == nil {
		name = unnamedStep
	}
	at := c.findBracket(event.Step, name)
	ends := e.Is(event.FieldStatus, "completed") || e.Is(event.FieldStatus, "error") || e.Is(event.FieldStatus, "skipped")
	switch {
	case at >= 0 && (!ends || c.brackets[at].scope != sc):
		c.send(sc, "slot", e, nil, nil) // progress, or a name that another scope has open
		return
	case at >= 0:
		c.brackets = slices.Delete(c.brackets, at, at+1)
	case ends:
		c.sendMade(sc, "open", event.Step, name, nil)
	default:
		c.brackets = append(c.brackets, bracket{event.Step, bytes.Clone(name), sc})
	}
	c.send(sc, "", e, name, stepDetail(e))
}

// stepDetail is a step's fields, if its frame does not say them all.
func stepDetail(e *event.Event) []byte {
	details := []event.Field{event.FieldTitle, event.FieldText, event.FieldType, event.FieldIndex, event.FieldCheckpoint, event.FieldData, event.FieldAgent}
	if slices.ContainsFunc(details, e.Has) || !e.Is(event.FieldStatus, "started") && !e.Is(event.FieldStatus, "completed") {
		return e.AppendJSON(nil)
	}
	return nil
}
