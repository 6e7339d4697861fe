package mapping

import (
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
	keep        []keeper // from every frame
	peeks       map[string]Peek
	private     []string
	mend        bool
	typeSlot    int
	// copiesText is true if some rule does, and cumulative has the bit of each kind that some rule cumulates.
	copiesText bool
	cumulative uint64

	// members are the first segments of the paths that rules read.
	members   []string
	keptNames keptNames
	// keeps is false for a table without any keep, in which $kept is a path like any other.
	keeps bool
	// allowance is nil except in a trial.
	allowance *allowance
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

// emission is what a rule does, or one item of its also.
type emission struct {
	when       []condition
	each       *template
	keep       []keeper
	action     action
	kind       event.Kind
	set        []setter
	cumulative bool
	also       []emission
}

type action uint8

const (
	actionNone action = iota
	actionEmit
	actionDrop
	actionLift
)

type setter struct {
	field event.Field
	value template
}

// These slots are no paths from the start of the frame's data.
const (
	frameSlot  = -1 - iota // $frame.name
	textSlot               // $ where a string is wanted
	itemSlot               // the item of each
	mappedSlot             // the $item of $map
	keptSlot               // $kept
	dataSlot               // $frame.data outside each, where the data's own member "frame" comes first
)

// required is the field without which an event of the kind says nothing.
var required = map[event.Kind]event.Field{
	event.Text: event.FieldText, event.Reasoning: event.FieldText, event.ToolArgs: event.FieldDelta,
	event.Custom: event.FieldName, event.ChildStart: event.FieldChild, event.ChildEnd: event.FieldChild,
}

func (d *decoding) compileDecoding(sources []*source) {
	d.paths, d.peeks = jsonscan.NewPaths(), map[string]Peek{}
	d.typeSlot = d.paths.Add([]string{"type"})
	d.keeps = slices.ContainsFunc(sources, (*source).keeps)
	var shared []int
	for _, s := range slices.Backward(sources) {
		x := d.expressions(s, &shared, false)
		d.common = append(d.common, x.setters(s.keys["common"], []event.Field{event.FieldChild, event.FieldAgent})...)
		for _, p := range s.pairs(s.keys["peek"]) {
			d.peeks[p.key.Value] = Peek(d.paths.Add(s.path(p.value)))
		}
		x.ignore(s.keys["ignore"])
		d.keep = append(d.keep, d.keptNames.keepers(x, s.keys["keep"])...)
		d.private = append(d.private, s.words(s.keys["private"])...)
		d.mend = d.mend || s.flag(s.keys["mend"])
	}
	for _, s := range sources {
		first := len(d.decodeRules)
		for _, node := range s.list(s.keys["decode"]) {
			rule := d.compileDecodeRule(s, node)
			s.warnOfShadow(node, rule, d.decodeRules[first:])
			d.decodeRules = append(d.decodeRules, rule)
		}
	}
	for _, rule := range d.decodeRules {
		d.copiesText = d.copiesText || rule.copiesText
		rule.cover = d.paths.Cover(append(rule.reads, shared...))
	}
}

// expressions compiles paths into the frame's data, or into an item of it, and notes their slots in reads.
func (d *decoding) expressions(s *source, reads *[]int, inItem bool) expressions {
	return expressions{s, func(node *yaml.Node, path []string) ref {
		isWhole := len(path) > 1 && path[0] == "frame" && path[1] == "data"
		switch {
		case slices.Equal(path, []string{"frame", "name"}):
			return ref{slot: frameSlot}
		case d.keeps && len(path) > 1 && path[0] == "kept":
			d.keptNames.reads = append(d.keptNames.reads, keptRead{s, node, path[1]})
			return ref{keptSlot, path[1:]}
		case isWhole && inItem:
			path = path[2:]
		case isWhole:
			*reads = append(*reads, d.paths.Add(path))
			return ref{dataSlot, path[2:]}
		case inItem:
			return ref{itemSlot, path}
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

var (
	emissionKeys = []string{"when", "each", "keep", "emit", "set", "cumulative", "also"}
	ruleKeys     = append([]string{"frame", "ignore"}, emissionKeys...)
)

func (d *decoding) compileDecodeRule(s *source, node *yaml.Node) *decodeRule {
	keys := s.mapping(node, ruleKeys)
	rule := &decodeRule{where: jsonscan.AppendQuoted(nil, s.where(node)), frames: s.words(keys["frame"])}
	first := d.emission(s, rule, node, keys, false)
	rule.when, first.when = first.when, nil
	rule.emissions = []emission{first}
	if first.each == nil && !slices.ContainsFunc(rule.reads, func(slot int) bool { return slot != 0 }) {
		eachEmission(rule.emissions, rule.copyText)
		rule.takesText = len(rule.frames)+len(rule.reads)+len(rule.when) > 0
	}
	d.expressions(s, &rule.reads, false).ignore(keys["ignore"])
	return rule
}

// eachEmission visits emissions and all that lie under their also.
func eachEmission(all []emission, visit func(*emission)) {
	for i := range all {
		visit(&all[i])
		eachEmission(all[i].also, visit)
	}
}

func (r *decodeRule) copyText(m *emission) {
	for i := range m.set {
		if s := &m.set[i]; s.value.op == opRef && s.value.ref.slot == 0 && s.field.Type() == event.TypeString {
			s.value.ref.slot, r.copiesText = textSlot, true
		}
	}
}

func (d *decoding) emission(s *source, rule *decodeRule, node *yaml.Node, keys map[string]*yaml.Node, inItem bool) emission {
	x := d.expressions(s, &rule.reads, inItem)
	m := emission{when: x.conditions(keys["when"]), cumulative: s.flag(keys["cumulative"])}
	if list := keys["each"]; list != nil {
		each := x.template(list)
		if each.op == opLiteral {
			s.fail(list, `"each" takes the path of a list, such as $items`)
		}
		m.each, inItem = &each, true
		x = d.expressions(s, &rule.reads, inItem)
	}
	m.keep = d.keptNames.keepers(x, keys["keep"])
	for _, more := range s.list(keys["also"]) {
		m.also = append(m.also, d.emission(s, rule, more, s.mapping(more, emissionKeys), inItem))
	}
	if keys["emit"] != nil {
		x.action(&m, keys["emit"], keys["set"])
	} else if len(m.keep)+len(m.also) == 0 || keys["set"] != nil {
		s.fail(node, `the rule has no "emit"`)
	}
	if m.cumulative {
		if d.cumulative |= 1 << m.kind; pieceField[m.kind] == 0 {
			s.fail(keys["cumulative"], `"cumulative" is for text, reasoning, tool.args and artifact`)
		}
	}
	return m
}

func (x expressions) action(m *emission, emit, set *yaml.Node) {
	switch m.action = actionDrop; x.scalar(emit) {
	case "drop":
		return
	case "lift":
		m.action, m.kind, m.set = actionLift, event.Custom, x.setters(set, []event.Field{event.FieldName, event.FieldValue})
		return
	}
	if m.kind = x.kind(emit, "drop", "lift"); m.kind == 0 {
		return
	}
	mistakes := len(x.problems)
	m.action, m.set = actionEmit, x.setters(set, m.kind.Fields())
	field, needed := required[m.kind]
	if needed && field != event.FieldChild && len(x.problems) == mistakes && !slices.ContainsFunc(m.set, func(s setter) bool { return s.field == field }) {
		x.fail(emit, "%q needs the field %q in \"set\"", m.kind, field)
	}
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
