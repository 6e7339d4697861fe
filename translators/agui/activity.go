package agui

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// artifact writes each side document as one activity message.
func (c *Encoder) artifact(sc *scope, e *event.Event) {
	c.scratch = append(c.scratch[:0], sc.id...)
	for _, field := range [...]event.Field{event.FieldType, event.FieldSubtype, event.FieldName} {
		c.scratch = append(append(c.scratch, ','), e.Get(field)...)
	}
	id, known := c.artifacts[string(c.scratch)]
	if !known {
		id = c.mint(sc)
		c.artifacts[string(c.scratch)] = id
	}
	if !known || e.Bool(event.FieldFresh) {
		c.send(sc, "open", e, id, nil)
	} else {
		c.send(sc, "", e, id, nil)
	}
}

// patch writes an activity or a change of state. A patch that the client would fail on rides the slot.
func (c *Encoder) patch(sc *scope, e *event.Event) {
	if patch := e.Get(event.FieldPatch); (patch != nil || e.Kind == event.StatePatch) && !isPatch(patch) {
		c.send(sc, "slot", e, nil, nil)
		return
	}
	id := translators.Filled(e.Get(event.FieldID))
	if id == nil || !c.run.Native || !c.claim(sc, id) && sc != &c.root {
		c.scratch = append(translators.AppendEscaped(append(c.scratch[:0], '"'), c.run.ID), "-a"...)
		c.scratch = append(append(c.scratch, translators.Inside(sc.id)...), '-')
		c.scratch = append(append(c.scratch, translators.Inside(id)...), '"')
		id = c.scratch
	}
	c.send(sc, "", e, id, nil)
}
