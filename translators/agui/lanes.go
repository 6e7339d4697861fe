package agui

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// lane is the parent run or one subagent.
type lane struct {
	id []byte
	// start is kept because each response has to announce the subagent again.
	start                  *event.Event
	announced              bool
	text, reasoning, aside message
}

func (l *lane) messages() []*message { return []*message{&l.reasoning, &l.text, &l.aside} }

// bracket is an open step or reasoning span.
type bracket struct {
	kind event.Kind
	name []byte
	lane *lane
}

func (c *Encoder) child(id []byte) *lane {
	for _, l := range c.children {
		if bytes.Equal(l.id, id) {
			return l
		}
	}
	return nil
}

// laneOf returns an event's lane, which the client then knows.
func (c *Encoder) laneOf(e *event.Event) *lane {
	id := e.Get(event.FieldChild)
	if id == nil || c.client.Legacy {
		return &c.root
	}
	l := c.child(id)
	if l == nil {
		l = &lane{id: bytes.Clone(id), start: event.New(event.ChildStart)}
		if e.Kind == event.ChildStart {
			l.start = e.Clone()
		}
		c.children = append(c.children, l)
	}
	c.announce(l)
	return l
}

func (c *Encoder) announce(l *lane) {
	if l.announced {
		return
	}
	l.announced = true
	var parentID []byte
	if parent := c.child(l.start.Get(event.FieldParent)); parent != nil && parent != l {
		c.announce(parent)
		parentID = parent.id
	}
	c.send(l, "", new(event.Event).Borrow(l.start), parentID, nil)
}

func (c *Encoder) endChild(l *lane, e *event.Event) {
	if l == &c.root {
		return
	}
	c.closeLane(l)
	c.children = slices.DeleteFunc(c.children, func(other *lane) bool { return other == l })
	c.send(l, "", e, nil, nil)
}

func (c *Encoder) closeMessages(l *lane) {
	for _, m := range l.messages() {
		c.closeMessage(l, m)
	}
}

func (c *Encoder) closeLane(l *lane) {
	c.closeMessages(l)
	c.interject(l)
	for i, b := range slices.Backward(c.brackets) {
		if b.lane == l {
			c.sendMade(l, "close", b.kind, b.name, nil)
			c.brackets = slices.Delete(c.brackets, i, i+1)
		}
	}
}

func (c *Encoder) findBracket(kind event.Kind, name []byte) int {
	return slices.IndexFunc(c.brackets, func(b bracket) bool { return b.kind == kind && bytes.Equal(b.name, name) })
}

var unnamedStep = []byte(`"step"`)

func (c *Encoder) step(l *lane, e *event.Event) {
	name := e.Get(event.FieldName)
	if name == nil {
		name = unnamedStep
	}
	at := c.findBracket(event.Step, name)
	ends := e.Is(event.FieldStatus, "completed") || e.Is(event.FieldStatus, "error") || e.Is(event.FieldStatus, "skipped")
	switch {
	case at >= 0 && (!ends || c.brackets[at].lane != l):
		c.send(l, "slot", e, nil, nil) // progress, or a name that another lane has open
		return
	case at >= 0:
		c.brackets = slices.Delete(c.brackets, at, at+1)
	case ends:
		c.sendMade(l, "open", event.Step, name, nil)
	default:
		c.brackets = append(c.brackets, bracket{event.Step, bytes.Clone(name), l})
	}
	c.send(l, "", e, name, stepDetail(e))
}

// stepDetail is a step's fields, if its frame does not say them all.
func stepDetail(e *event.Event) []byte {
	details := []event.Field{event.FieldTitle, event.FieldText, event.FieldType, event.FieldIndex, event.FieldCheckpoint, event.FieldData, event.FieldAgent}
	if slices.ContainsFunc(details, e.Has) || !e.Is(event.FieldStatus, "started") && !e.Is(event.FieldStatus, "completed") {
		return e.AppendJSON(nil)
	}
	return nil
}
