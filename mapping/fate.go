package mapping

import (
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

// Fate is what a table does with one kind of event.
type Fate struct {
	// Decoded is true if some decode rule emits the kind.
	Decoded bool
	// Frames names the dialect's own frames that the kind can become.
	Frames []string
	// Extension is true if the kind can ride the extension slot.
	Extension bool
	// Dropped is true if it can be dropped, and Skipped if other frames carry it.
	Dropped, Skipped bool
}

// Encodes reports whether the table can write its dialect.
func (t *Table) Encodes() bool { return len(t.encodeRules[event.Text]) > 0 }

// EncodingUses reports whether some encode rule reads a field, or a value such as "run.id".
func (t *Table) EncodingUses(name string) bool { return slices.Contains(t.encodingUses, name) }

// Decodes reports whether the table can read its dialect.
func (t *Table) Decodes() bool { return len(t.decodeRules) > 0 }

// Fate follows a kind through the rules.
func (t *Table) Fate(kind event.Kind) Fate {
	var fate Fate
	for _, rule := range t.decodeRules {
		eachEmission(rule.emissions, func(m *emission) { fate.Decoded = fate.Decoded || m.action == actionEmit && m.kind == kind })
	}
	for _, rule := range t.encodeRules[kind] {
		switch {
		case rule.part != "":
			continue
		case rule.drops:
			fate.Dropped = true
		case len(rule.outputs) == 0:
			fate.Skipped = true
		case rule.extension:
			fate.Extension = true
		default:
			fate.addFrames(rule.outputs)
		}
		if len(rule.when) == 0 {
			return fate
		}
	}
	fate.Dropped = true
	return fate
}

func (f *Fate) addFrames(outputs []output) {
	for _, out := range outputs {
		label := out.label
		switch {
		case label != "":
		case out.frame.op == opConcat:
			f.Extension = true
			continue
		case out.frame.op == opRef || out.json.op == opRef:
			label = "as it came"
		default:
			label = "data"
		}
		if !slices.Contains(f.Frames, label) {
			f.Frames = append(f.Frames, label)
		}
	}
}
