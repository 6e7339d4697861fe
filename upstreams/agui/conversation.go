package agui

import (
	"cmp"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// entry is one message of a request, and what others need to know of it.
type entry struct {
	id, role, answers string
	calls             []string
	// value is a message, or JSON that a client or the agent wrote.
	value any
}

// conversation is a transcript as one agent is to see it.
type conversation struct {
	upstream string
	entries  []entry
	// byID is the place of each entry, and turn that of the first after the user's last message.
	byID map[string]int
	turn int
	// encrypted holds the agent's encrypted values, by the id of their message or call.
	encrypted map[string]string
}

const unfinished = "The call did not finish: its turn ended first."

// history is the conversation as a JSON list. The agent's own record of its
// messages comes first, then what an AG-UI client sent, then a translation.
func history(thread, upstream string, transcript []event.Message) ([]byte, error) {
	c := conversation{upstream: upstream, byID: map[string]int{}, encrypted: map[string]string{}}
	for _, m := range transcript {
		for _, state := range m.StateFor(upstream) {
			if !state.Verbatim {
				c.encrypted[cmp.Or(state.Call, textAt(state.Data, "entityId"))] = textAt(state.Data, "encryptedValue")
			}
		}
	}
	for i, m := range transcript {
		m.ID = cmp.Or(m.ID, thread+"-"+strconv.Itoa(i)) // the same from turn to turn
		c.addMessage(m, transcript)
	}
	return marshal(c.withResults(thread))
}

func textAt(value []byte, name string) string { return translators.Text(translators.Get(value, name)) }

func (c *conversation) addMessage(m event.Message, transcript []event.Message) {
	states := m.StateFor(c.upstream)
	if slices.ContainsFunc(states, func(s event.ProviderState) bool { return s.Verbatim }) {
		for _, state := range states {
			for _, own := range translators.Items(translators.Cleaned(state.Data)) {
				c.addOwn(own)
			}
		}
		return
	}
	c.addReasoning(m, states, transcript)
	e := entry{id: m.ID, role: m.Role, answers: c.ownCallID(m.CallID)}
	for _, call := range m.Calls {
		e.calls = append(e.calls, call.ID)
	}
	switch {
	case m.Dialect == "agui" && m.Raw != nil && len(states) == 0 && e.answers == m.CallID:
		e.value = m.Raw
	case m.Text != "" || len(m.Calls)+len(m.Files) > 0 || m.Role == event.RoleTool:
		m.CallID = e.answers
		e.value = translate(m, c.encrypted)
	default:
		return
	}
	c.add(e)
}

// addReasoning returns each encrypted value that names no message or call as the reasoning message that it came with.
func (c *conversation) addReasoning(m event.Message, states []event.ProviderState, transcript []event.Message) {
	for _, state := range states {
		id := textAt(state.Data, "entityId")
		if state.Call == "" && !slices.ContainsFunc(transcript, func(other event.Message) bool { return other.ID == id }) {
			c.add(entry{id: id, value: message{ID: id, Role: "reasoning", Content: m.Reasoning, Encrypted: c.encrypted[id]}})
			m.Reasoning = ""
		}
	}
}

// addOwn adds a message of a snapshot, in place of an earlier version of it.
func (c *conversation) addOwn(own []byte) {
	e := entry{id: textAt(own, "id"), role: textAt(own, "role"), answers: textAt(own, "toolCallId")}
	for _, call := range translators.Items(translators.Get(own, "toolCalls")) {
		e.calls = append(e.calls, textAt(call, "id"))
	}
	if value := c.encrypted[e.id]; value != "" {
		own = translators.AppendMerged(nil, own, append(translators.AppendQuoted([]byte(`{"encryptedValue":`), value), '}'))
	}
	e.value = json.RawMessage(own)
	at, known := c.byID[e.id]
	if !known && e.answers != "" {
		// The agent may store a result under an id of its own.
		if since := slices.IndexFunc(c.entries[c.turn:], func(other entry) bool { return other.answers == e.answers }); since >= 0 && !c.calledAfter(c.turn+since, e.answers) {
			at, known = c.turn+since, true
		}
	}
	if known {
		c.entries[at], c.byID[e.id] = e, at
	} else {
		c.add(e)
	}
}

func (c *conversation) calledAfter(at int, call string) bool {
	return slices.ContainsFunc(c.entries[at:], func(e entry) bool { return slices.Contains(e.calls, call) })
}

func (c *conversation) add(e entry) {
	c.byID[e.id], c.entries = len(c.entries), append(c.entries, e)
	if e.role == event.RoleUser {
		c.turn = len(c.entries)
	}
}

// ownCallID takes off the suffix that a call's id got in the transcript because an earlier turn had used it.
func (c *conversation) ownCallID(id string) string {
	for _, e := range slices.Backward(c.entries[c.turn:]) {
		if id == "" || slices.Contains(e.calls, id) {
			break
		}
		if at := slices.IndexFunc(e.calls, func(own string) bool { return strings.HasPrefix(id, own+"_") }); at >= 0 {
			return e.calls[at]
		}
	}
	return id
}

// withResults returns the messages. Model APIs refuse a call without a result, unless it is the last thing said.
func (c *conversation) withResults(thread string) []any {
	list, answered := make([]any, 0, len(c.entries)), map[string]bool{}
	for _, e := range c.entries {
		answered[e.answers] = true
	}
	var unanswered []string
	for i, e := range c.entries {
		if i < c.turn && (e.role == event.RoleUser || e.role == event.RoleAssistant) {
			for _, id := range unanswered {
				list = append(list, message{ID: thread + "-" + id, Role: event.RoleTool, CallID: id, Content: unfinished, Error: unfinished})
			}
			unanswered = nil
		}
		list = append(list, e.value)
		for _, id := range e.calls {
			if !answered[id] {
				unanswered = append(unanswered, id)
			}
		}
	}
	return list
}
