package anthropic

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// folded makes one message of each response whose blocks this upstream issued.
// Its Calls are those that the client answers, and no other message keeps provider state.
func folded(history []event.Message, upstream string) []event.Message {
	var all []event.Message
	holder := -1
	for _, m := range history {
		switch m.Provider = m.StateFor(upstream); {
		case len(m.Provider) > 0 && m.Provider[0].Data != nil:
			holder, all = len(all), append(all, event.Message{Role: event.RoleAssistant, Calls: m.Calls, Provider: m.Provider})
		case len(m.Provider) > 0 && holder >= 0:
			all[holder].Calls = slices.Concat(all[holder].Calls, m.Calls)
		default:
			if m.Role == event.RoleUser { // a page's result may lie among a response's messages
				holder = -1
			}
			m.Provider = nil
			all = append(all, m)
		}
	}
	for i, m := range all {
		if m.Provider != nil {
			all[i].Calls = clientCalls(m)
		}
	}
	return all
}

func blocksOf(m event.Message) (blocks [][]byte) {
	for _, state := range m.Provider {
		blocks = append(blocks, translators.Items(translators.Cleaned(state.Data))...)
	}
	return blocks
}

func textAt(block []byte, name string) string { return translators.Text(translators.Get(block, name)) }

// clientCalls finds the call of each tool_use block. An id that an earlier turn had used has a suffix in the transcript.
func clientCalls(m event.Message) (calls []event.Call) {
	rest := m.Calls
	for _, block := range blocksOf(m) {
		id := textAt(block, "id")
		at := slices.IndexFunc(rest, func(c event.Call) bool { return c.ID == id || strings.HasPrefix(c.ID, id+"_") })
		if at >= 0 && textAt(block, "type") == "tool_use" {
			calls, rest = append(calls, rest[at]), rest[at+1:]
		}
	}
	return calls
}

// verbatim returns the blocks of the first of some messages. The API refuses a
// call of its own tools that has no result by the time that the user speaks again.
func verbatim(messages []event.Message) (blocks []any) {
	turnEnd := slices.IndexFunc(messages, func(m event.Message) bool { return m.Role == event.RoleUser })
	answered := map[string]bool{}
	for _, m := range messages[:max(turnEnd, 0)] {
		for _, block := range blocksOf(m) {
			answered[textAt(block, "tool_use_id")] = true
		}
	}
	calls := messages[0].Calls
	for _, block := range blocksOf(messages[0]) {
		switch typ := textAt(block, "type"); {
		case typ == "tool_use" && len(calls) > 0:
			use, _ := json.Marshal(toolUse(calls[0])) // its input is checked JSON
			blocks, calls = append(blocks, json.RawMessage(translators.AppendMerged(nil, use, block))), calls[1:]
		case typ == "tool_use", strings.HasSuffix(typ, "_tool_use") && turnEnd >= 0 && !answered[textAt(block, "id")]:
		default:
			blocks = append(blocks, json.RawMessage(block))
		}
	}
	return blocks
}
