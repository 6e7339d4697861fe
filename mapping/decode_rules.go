package mapping

import (
	"fmt"
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// decoding is the compiled half of a table that reads frames.
type decoding struct {
	paths       *jsonscan.Paths
	decodeRules []*decodeRule
	common      []setter
	peeks       map[string]Peek
	private     []string
	mend        bool
	typeSlot    int
	copiesText  bool // some rule does
	// members are the first segments of the paths that rules read.
	members []string
}

type decodeRule struct {
	where     []byte // FILE:LINE as a JSON string
	frames    []string
	when      []condition
	emissions []emission
	reads     []int
	cover     *jsonscan.Cover
	// takesText is true for a rule that needs nothing inside the frame's data,
	// which may then be something other than JSON.
	takesText bool
	// copiesText is true for one of those that makes text of the data, as it was written.
	copiesText bool
}

type emission struct {
	action action
	kind   event.Kind
	when   []condition
	set    []setter
}

type action uint8

const (
	actionEmit action = iota
	actionDrop
	actionLift
)

type setter struct {
	field event.Field
	value template
}

// These slots are no part of the data's JSON.
const (
	frameSlot = -1 // $frame.name
	textSlot  = -2 // $ where a string is wanted
)

// required is the field without which an event of the kind says nothing.
var required = map[event.Kind]event.Field{
	event.Text: event.FieldText, event.Reasoning: event.FieldText, event.ToolArgs: event.FieldDelta,
	event.Custom: event.FieldName, event.ChildStart: event.FieldChild, event.ChildEnd: event.FieldChild,
}

func (d *decoding) compileDecoding(sources []*source) {
	d.paths, d.peeks = jsonscan.NewPaths(), map[string]Peek{}
	d.typeSlot = d.paths.Add([]string{"type"})
	var shared []int
	for _, s := range slices.Backward(sources) {
		x := d.expressions(s, &shared)
		d.common = append(d.common, x.setters(s.keys["common"], []event.Field{event.FieldChild, event.FieldAgent})...)
		for _, p := range s.pairs(s.keys["peek"]) {
			d.peeks[p.key.Value] = Peek(d.paths.Add(s.path(p.value)))
		}
		x.ignore(s.keys["ignore"])
		d.private = append(d.private, s.words(s.keys["private"])...)
		d.mend = d.mend || s.flag(s.keys["mend"])
	}
	for _, s := range sources {
		for _, node := range s.list(s.keys["decode"]) {
			d.decodeRules = append(d.decodeRules, d.compileDecodeRule(s, node))
		}
	}
	for _, rule := range d.decodeRules {
		d.copiesText = d.copiesText || rule.copiesText
		rule.cover = d.paths.Cover(append(rule.reads, shared...))
	}
}

// expressions compiles paths into the frame's data, and notes their slots in reads.
func (d *decoding) expressions(s *source, reads *[]int) expressions {
	return expressions{s, func(_ *yaml.Node, path []string) ref {
		if slices.Equal(path, []string{"frame", "name"}) {
			return ref{slot: frameSlot}
		}
		d.members = append(d.members, path[:min(1, len(path))]...)
		slot := d.paths.Add(path)
		*reads = append(*reads, slot)
		return ref{slot: slot}
	}}
}

func (x expressions) ignore(node *yaml.Node) {
	for _, item := range oneOrMany(node) {
		x.resolve(item, x.path(item))
	}
}

func (d *decoding) compileDecodeRule(s *source, node *yaml.Node) *decodeRule {
	keys := s.mapping(node, []string{"frame", "when", "emit", "set", "also", "ignore"})
	rule := &decodeRule{where: jsonscan.AppendQuoted(nil, s.where(node)), frames: s.words(keys["frame"])}
	x := d.expressions(s, &rule.reads)
	rule.when = x.conditions(keys["when"])
	rule.emissions = []emission{x.emission(node, keys)}
	for _, more := range s.list(keys["also"]) {
		keys := s.mapping(more, []string{"when", "emit", "set"})
		next := x.emission(more, keys)
		next.when = x.conditions(keys["when"])
		rule.emissions = append(rule.emissions, next)
	}
	if !slices.ContainsFunc(rule.reads, func(slot int) bool { return slot != 0 }) {
		rule.copyText()
		rule.takesText = len(rule.frames)+len(rule.reads)+len(rule.when) > 0
	}
	x.ignore(keys["ignore"])
	return rule
}

func (r *decodeRule) copyText() {
	for _, emission := range r.emissions {
		for i := range emission.set {
			if s := &emission.set[i]; s.value.op == opRef && s.value.ref.slot == 0 && s.field.Type() == event.TypeString {
				s.value.ref.slot, r.copiesText = textSlot, true
			}
		}
	}
}

func (x expressions) emission(rule *yaml.Node, keys map[string]*yaml.Node) emission {
	node := keys["emit"]
	if node == nil {
		x.fail(rule, `the rule has no "emit"`)
		return emission{action: actionDrop}
	}
	switch x.scalar(node) {
	case "drop":
		return emission{action: actionDrop}
	case "lift":
		return emission{action: actionLift, kind: event.Custom, set: x.setters(keys["set"], []event.Field{event.FieldName, event.FieldValue})}
	}
	kind := x.kind(node, "drop", "lift")
	if kind == 0 {
		return emission{action: actionDrop}
	}
	mistakes := len(x.problems)
	result := emission{kind: kind, set: x.setters(keys["set"], kind.Fields())}
	field, needed := required[kind]
	if needed && field != event.FieldChild && len(x.problems) == mistakes && !slices.ContainsFunc(result.set, func(s setter) bool { return s.field == field }) {
		x.fail(node, "%q needs the field %q in \"set\"", kind, field)
	}
	return result
}

// kind returns 0 for a word that names no kind. also lists other words that would have been right.
func (s *source) kind(node *yaml.Node, also ...string) event.Kind {
	word := s.scalar(node)
	for _, kind := range event.Kinds() {
		if kind.String() == word {
			return kind
		}
	}
	s.unknown(node, "kind", word, append(names(event.Kinds()), also...))
	return 0
}

func (x expressions) setters(node *yaml.Node, allowed []event.Field) []setter {
	var all []setter
	known := names(allowed)
	for _, p := range x.pairs(node) {
		if i := slices.Index(known, p.key.Value); i >= 0 {
			all = append(all, setter{allowed[i], x.template(p.value)})
		} else {
			x.unknown(p.key, "field", p.key.Value, known)
		}
	}
	return all
}

func names[T fmt.Stringer](items []T) []string {
	all := make([]string, len(items))
	for i, item := range items {
		all[i] = item.String()
	}
	return all
}
