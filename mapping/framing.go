package mapping

import (
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/framing"
)

// Framing says how a dialect's replies are split into frames.
type Framing = framing.Options

var framings = []string{"sse", "ndjson", "json", "text", "websocket"}

// Framing returns the framing that the table names, and what its rules show it to expect.
func (t *Table) Framing() Framing { return t.framing }

// EndsAtClose reports whether the orderly end of a reply is all the ending that the dialect has.
func (t *Table) EndsAtClose() bool { return !t.builtIn && !t.Fate(event.Done).Decoded }

func (t *Table) compileFraming(sources []*source) {
	for _, s := range slices.Backward(sources) {
		if node := s.keys["framing"]; node != nil {
			t.framing.Kind = framing.Kind(s.oneOf(node, "framing", framings))
		}
	}
	named := slices.ContainsFunc(t.decodeRules, func(r *decodeRule) bool { return len(r.frames) > 0 })
	t.framing.NoWrappers = !named && slices.Contains(t.members, "event")
	t.framing.WholeLists = !named && slices.Contains(t.members, "0") || slices.ContainsFunc(t.decodeRules, (*decodeRule).takesWholeList)
	t.framing.BareText = slices.ContainsFunc(t.decodeRules, func(r *decodeRule) bool { return r.copiesText && len(r.frames) == 0 })
}

func (r *decodeRule) takesWholeList() (takes bool) {
	eachEmission(r.emissions, func(m *emission) { takes = takes || m.each != nil && m.each.op == opRef && m.each.ref.slot == 0 })
	return takes && len(r.frames) == 0
}
