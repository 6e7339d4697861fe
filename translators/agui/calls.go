package agui

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// openCall is a tool call whose arguments are not complete.
type openCall struct{ streamed bool }

func (c *Encoder) call(sc *scope, e *event.Event) {
	id := e.Get(event.FieldID)
	open := c.calls[string(id)]
	switch {
	case e.Kind == event.ToolArgs:
		if open != nil {
			open.streamed = true
			c.send(sc, "", e, nil, nil)
		}
	case e.Kind == event.ToolOpen:
		c.interject(sc)
		c.calls[string(id)] = &openCall{}
		c.send(sc, "", e, c.parentMessage(sc, e), nil)
	case open == nil:
		c.interject(sc)
		c.send(sc, "", e, c.parentMessage(sc, e), argsText(e))
	default:
		if delete(c.calls, string(id)); !open.streamed {
			c.send(sc, "args", e, nil, argsText(e))
		}
		c.send(sc, "close", e, nil, nil)
	}
}

// parentMessage is known only from an AG-UI agent: other messages get minted ids.
func (c *Encoder) parentMessage(sc *scope, e *event.Event) []byte {
	if parent := translators.Filled(e.Get(event.FieldParent)); c.run.Native && !c.used.has(spaceReasoning, parent) && c.mayName(sc, parent) {
		return parent
	}
	return nil
}

func argsText(e *event.Event) []byte {
	if args := e.Get(event.FieldArgs); !translators.IsNull(args) {
		return translators.AppendQuoted(nil, args)
	}
	return []byte(`"{}"`)
}

func (c *Encoder) result(sc *scope, e *event.Event) {
	var id, parts []byte
	if rest := e.Get(event.FieldRest); c.run.Native {
		id = translators.Filled(translators.Get(rest, "messageId"))
		if content := translators.Get(rest, "content"); !c.client.Legacy && areParts(content) {
			parts = content
		}
	}
	if id == nil || c.isUsed(id) {
		id = c.mint(sc)
	} else {
		c.use(sc, spaceResult, id)
	}
	c.interject(sc)
	c.send(sc, "", e, id, parts)
}
