package agui

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// message is a scope's current message of one kind.
type message struct {
	kind event.Kind
	id   []byte
	open bool
	// framed is true if the agent sent its opening, and so will send its end.
	framed bool
	// opening is the agent's frame for a message that has had no text yet.
	opening []byte
}

func (c *Encoder) speak(sc *scope, m *message, e *event.Event) {
	if e.Bool(event.FieldFresh) || m.id == nil || !m.open && sc.hasOpen(m.id) {
		c.closeMessage(sc, m)
		m.kind, m.id = e.Kind, c.messageID(sc, e.Kind, e.Get(event.FieldID))
	}
	if e.Kind == event.Text && !sc.reasoning.framed {
		c.closeMessage(sc, &sc.reasoning)
	}
	if !m.open {
		c.openMessage(sc, m, object("name", stringAt(e.Get(event.FieldRest), "name")))
	}
	c.send(sc, "", e, m.id, nil)
}

// messageID keeps an AG-UI agent's id, unless two scopes, or text and reasoning, would share it.
func (c *Encoder) messageID(sc *scope, kind event.Kind, id []byte) []byte {
	own, other := spaceMessage, spaceReasoning
	if kind == event.Reasoning {
		own, other = other, own
	}
	if !c.run.Native || translators.Filled(id) == nil || c.used.has(other, id) || c.used.has(spaceResult, id) || sc.hasOpen(id) || c.isAnothers(sc, id) {
		return c.mint(sc)
	}
	c.use(sc, own, id)
	return bytes.Clone(id)
}

func (sc *scope) hasOpen(id []byte) bool {
	return slices.ContainsFunc(sc.messages(), func(m *message) bool { return m.open && bytes.Equal(m.id, id) })
}

func (c *Encoder) openMessage(sc *scope, m *message, body []byte) {
	c.extra, m.framed, m.open, m.opening = m.opening, m.opening != nil, true, nil
	c.sendMade(sc, "open", m.kind, m.id, body)
}

func (c *Encoder) closeMessage(sc *scope, m *message) {
	if m.open {
		m.open, m.framed = false, false
		c.sendMade(sc, "close", m.kind, m.id, nil)
	}
}

// interject makes way for a tool call, so that the client shows later text after it.
func (c *Encoder) interject(sc *scope) {
	for _, m := range sc.messages() {
		if m.framed {
			continue
		}
		if c.closeMessage(sc, m); !c.run.Native {
			m.id = nil
		}
	}
}

// bookkeeping passes on what only an AG-UI agent sends.
func (c *Encoder) bookkeeping(sc *scope, e *event.Event) {
	frame := e.Get(event.FieldValue)
	switch string(translators.Inside(e.Get(event.FieldName))) {
	case "TEXT_MESSAGE_START":
		if role := translators.Text(translators.Get(frame, "role")); role == "user" || role == "system" || role == "developer" {
			sc.aside.opening = bytes.Clone(frame)
		} else {
			sc.text.opening = bytes.Clone(frame)
		}
	case "REASONING_MESSAGE_START":
		sc.reasoning.opening = bytes.Clone(frame)
	case "TEXT_MESSAGE_END":
		c.endMessage(sc, &sc.aside, event.Text, frame)
		c.endMessage(sc, &sc.text, event.Text, frame)
	case "REASONING_MESSAGE_END":
		c.endMessage(sc, &sc.reasoning, event.Reasoning, frame)
	case "THINKING_TEXT_MESSAGE_END":
		c.closeMessage(sc, &sc.reasoning)
	case nameAside:
		c.speakAside(sc, frame)
	case "REASONING_START", "REASONING_END":
		c.span(sc, e)
	case "MESSAGES_SNAPSHOT":
		if messages := validMessages(translators.Get(frame, "messages"), c.client.Legacy); messages != nil {
			c.extra = frame
			c.send(sc, "", e, nil, messages)
		}
	case "RUN_FINISHED":
		c.farewell = bytes.Clone(frame)
	default:
		if !c.mayName(sc, stringAt(frame, "entityId")) {
			c.send(sc, "slot", e, nil, nil)
			return
		}
		c.extra = frame
		c.send(sc, "", e, nil, nil)
	}
}

func (c *Encoder) endMessage(sc *scope, m *message, kind event.Kind, frame []byte) {
	id := stringAt(frame, "messageId")
	if id != nil && bytes.Equal(id, stringAt(m.opening, "messageId")) && m != &sc.aside && !sc.hasOpen(id) && !c.isAnothers(sc, id) {
		// A message without text still counts: an encrypted value may refer to it.
		c.closeMessage(sc, m)
		m.kind, m.id = kind, c.messageID(sc, kind, id)
		c.openMessage(sc, m, nil)
	}
	if m.open && (id == nil || bytes.Equal(id, m.id) || m != &sc.aside && !c.mayName(sc, id)) {
		c.extra = frame
		c.closeMessage(sc, m)
	}
}

// speakAside writes text of another role than the assistant's.
func (c *Encoder) speakAside(sc *scope, piece []byte) {
	m, id, text := &sc.aside, translators.Get(piece, "messageId"), translators.Filled(translators.Get(piece, "delta"))
	if role := translators.Text(translators.Get(piece, "role")); text == nil || role != "user" && role != "system" && role != "developer" {
		return
	}
	if !m.open || id != nil && !bytes.Equal(id, m.id) {
		c.closeMessage(sc, m)
		m.kind, m.id = event.Text, c.messageID(sc, event.Text, id)
		c.openMessage(sc, m, piece)
	}
	c.send(sc, "", c.made.Reset(event.Text).Set(event.FieldText, text), m.id, nil)
}

func (c *Encoder) span(sc *scope, e *event.Event) {
	frame := e.Get(event.FieldValue)
	id := stringAt(frame, "messageId")
	at := c.findBracket(event.Bookkeeping, id)
	switch starts := e.Is(event.FieldName, "REASONING_START"); {
	case starts && at < 0 && id != nil && c.claim(sc, id):
		c.brackets, c.extra = append(c.brackets, bracket{event.Bookkeeping, bytes.Clone(id), sc}), frame
		c.send(sc, "", e, id, nil)
	case !starts && at >= 0:
		owner := c.brackets[at].scope
		c.closeMessage(owner, &owner.reasoning)
		c.brackets, c.extra = slices.Delete(c.brackets, at, at+1), frame
		c.send(owner, "close", e, id, nil)
	}
}
