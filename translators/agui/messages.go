package agui

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// message is a lane's current message of one kind.
type message struct {
	kind event.Kind
	id   []byte
	open bool
	// framed is true if the agent sent its opening, and so will send its end.
	framed bool
	// opening is the agent's frame for a message that has had no text yet.
	opening []byte
}

func (c *Encoder) speak(l *lane, m *message, e *event.Event) {
	if e.Bool(event.FieldFresh) || m.id == nil || !m.open && l.hasOpen(m.id) {
		c.closeMessage(l, m)
		m.kind, m.id = e.Kind, c.messageID(l, e.Kind, e.Get(event.FieldID))
	}
	if e.Kind == event.Text && !l.reasoning.framed {
		c.closeMessage(l, &l.reasoning)
	}
	if !m.open {
		c.openMessage(l, m, object("name", stringAt(e.Get(event.FieldRest), "name")))
	}
	c.send(l, "", e, m.id, nil)
}

// messageID keeps an AG-UI agent's id, unless two lanes, or text and reasoning, would share it.
func (c *Encoder) messageID(l *lane, kind event.Kind, id []byte) []byte {
	own, other := spaceMessage, spaceReasoning
	if kind == event.Reasoning {
		own, other = other, own
	}
	if !c.run.Native || translators.Filled(id) == nil || c.used.has(other, id) || c.used.has(spaceResult, id) || l.hasOpen(id) || c.isAnothers(l, id) {
		return c.mint(l)
	}
	c.use(l, own, id)
	return bytes.Clone(id)
}

func (l *lane) hasOpen(id []byte) bool {
	return slices.ContainsFunc(l.messages(), func(m *message) bool { return m.open && bytes.Equal(m.id, id) })
}

func (c *Encoder) openMessage(l *lane, m *message, body []byte) {
	c.extra, m.framed, m.open, m.opening = m.opening, m.opening != nil, true, nil
	c.sendMade(l, "open", m.kind, m.id, body)
}

func (c *Encoder) closeMessage(l *lane, m *message) {
	if m.open {
		m.open, m.framed = false, false
		c.sendMade(l, "close", m.kind, m.id, nil)
	}
}

// interject makes way for a tool call, so that the client shows later text after it.
func (c *Encoder) interject(l *lane) {
	for _, m := range l.messages() {
		if m.framed {
			continue
		}
		if c.closeMessage(l, m); !c.run.Native {
			m.id = nil
		}
	}
}

// bookkeeping passes on what only an AG-UI agent sends.
func (c *Encoder) bookkeeping(l *lane, e *event.Event) {
	frame := e.Get(event.FieldValue)
	switch string(translators.Inside(e.Get(event.FieldName))) {
	case "TEXT_MESSAGE_START":
		if role := translators.Text(translators.Get(frame, "role")); role == "user" || role == "system" || role == "developer" {
			l.aside.opening = bytes.Clone(frame)
		} else {
			l.text.opening = bytes.Clone(frame)
		}
	case "REASONING_MESSAGE_START":
		l.reasoning.opening = bytes.Clone(frame)
	case "TEXT_MESSAGE_END":
		c.endMessage(l, &l.aside, event.Text, frame)
		c.endMessage(l, &l.text, event.Text, frame)
	case "REASONING_MESSAGE_END":
		c.endMessage(l, &l.reasoning, event.Reasoning, frame)
	case "THINKING_TEXT_MESSAGE_END":
		c.closeMessage(l, &l.reasoning)
	case nameAside:
		c.speakAside(l, frame)
	case "REASONING_START", "REASONING_END":
		c.span(l, e)
	case "MESSAGES_SNAPSHOT":
		if messages := validMessages(translators.Get(frame, "messages"), c.client.Legacy); messages != nil {
			c.extra = frame
			c.send(l, "", e, nil, messages)
		}
	case "RUN_FINISHED":
		c.farewell = bytes.Clone(frame)
	default:
		if !c.mayName(l, stringAt(frame, "entityId")) {
			c.send(l, "slot", e, nil, nil)
			return
		}
		c.extra = frame
		c.send(l, "", e, nil, nil)
	}
}

func (c *Encoder) endMessage(l *lane, m *message, kind event.Kind, frame []byte) {
	id := stringAt(frame, "messageId")
	if id != nil && bytes.Equal(id, stringAt(m.opening, "messageId")) && m != &l.aside && !l.hasOpen(id) && !c.isAnothers(l, id) {
		// A message without text still counts: an encrypted value may refer to it.
		c.closeMessage(l, m)
		m.kind, m.id = kind, c.messageID(l, kind, id)
		c.openMessage(l, m, nil)
	}
	if m.open && (id == nil || bytes.Equal(id, m.id) || m != &l.aside && !c.mayName(l, id)) {
		c.extra = frame
		c.closeMessage(l, m)
	}
}

// speakAside writes text of another role than the assistant's.
func (c *Encoder) speakAside(l *lane, piece []byte) {
	m, id, text := &l.aside, translators.Get(piece, "messageId"), translators.Filled(translators.Get(piece, "delta"))
	if role := translators.Text(translators.Get(piece, "role")); text == nil || role != "user" && role != "system" && role != "developer" {
		return
	}
	if !m.open || id != nil && !bytes.Equal(id, m.id) {
		c.closeMessage(l, m)
		m.kind, m.id = event.Text, c.messageID(l, event.Text, id)
		c.openMessage(l, m, piece)
	}
	c.send(l, "", c.made.Reset(event.Text).Set(event.FieldText, text), m.id, nil)
}

func (c *Encoder) span(l *lane, e *event.Event) {
	frame := e.Get(event.FieldValue)
	id := stringAt(frame, "messageId")
	at := c.findBracket(event.Bookkeeping, id)
	switch starts := e.Is(event.FieldName, "REASONING_START"); {
	case starts && at < 0 && id != nil && c.claim(l, id):
		c.brackets, c.extra = append(c.brackets, bracket{event.Bookkeeping, bytes.Clone(id), l}), frame
		c.send(l, "", e, id, nil)
	case !starts && at >= 0:
		owner := c.brackets[at].lane
		c.closeMessage(owner, &owner.reasoning)
		c.brackets, c.extra = slices.Delete(c.brackets, at, at+1), frame
		c.send(owner, "close", e, id, nil)
	}
}
