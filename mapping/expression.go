package mapping

import (
	"bytes"
	"math"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// expressions compiles templates and conditions whose paths resolve in one way.
type expressions struct {
	*source
	resolve func(node *yaml.Node, path []string) ref
}

func isPath(node *yaml.Node) bool {
	return node.Kind == yaml.ScalarNode && strings.HasPrefix(node.Value, "$") && !strings.HasPrefix(node.Value, "$$")
}

func isOperation(node *yaml.Node) bool {
	return node.Kind == yaml.MappingNode && len(node.Content) == 2 && isPath(node.Content[0])
}

func (x expressions) template(node *yaml.Node) template {
	switch {
	case isPath(node):
		return template{op: opRef, ref: x.resolve(node, x.path(node))}
	case isOperation(node):
		return x.operation(node.Content[0], node.Content[1])
	case node.Kind == yaml.SequenceNode:
		return folded(template{op: opArray, items: x.templates(node.Content)})
	case node.Kind == yaml.MappingNode:
		object := template{op: opObject}
		for _, p := range x.pairs(node) {
			if isPath(p.key) {
				x.fail(p.key, "%q must be the only key of its object; write $%s for a member of that name", p.key.Value, p.key.Value)
			}
			member := x.template(p.value)
			member.key = append(jsonscan.AppendQuoted(nil, strings.TrimPrefix(p.key.Value, "$")), ':')
			object.items = append(object.items, member)
		}
		return folded(object)
	}
	return template{literal: x.literal(node)}
}

func (x expressions) templates(nodes []*yaml.Node) []template {
	all := make([]template, len(nodes))
	for i, node := range nodes {
		all[i] = x.template(node)
	}
	return all
}

// folded renders a container without holes once, at load.
func folded(t template) template {
	if slices.ContainsFunc(t.items, func(item template) bool { return item.op != opLiteral }) {
		return t
	}
	return template{literal: t.appendTo(nil, nil)}
}

func (s *source) literal(node *yaml.Node) []byte {
	switch node.Tag {
	case "!!null":
		return []byte("null")
	case "!!bool":
		return strconv.AppendBool(nil, s.flag(node))
	case "!!int", "!!float":
		if jsonscan.Check([]byte(node.Value)) == nil {
			return []byte(node.Value)
		}
		var n float64
		if node.Decode(&n) != nil || math.IsInf(n, 0) || math.IsNaN(n) {
			s.fail(node, "JSON has no number %q", node.Value)
			return nil
		}
		return strconv.AppendFloat(nil, n, 'f', -1, 64)
	}
	text := s.scalar(node)
	if strings.HasPrefix(text, "$$") {
		text = text[1:]
	}
	return jsonscan.AppendQuoted(nil, text)
}

type test uint8

const (
	testEquals test = iota
	testPrefix
	testExists
)

// condition is one entry of a rule's when.
type condition struct {
	ref     ref
	test    test
	negated bool
	values  []comparand
	name    string // the path as it was written
}

type comparand struct {
	raw  []byte
	text string
}

func (x expressions) conditions(node *yaml.Node) []condition {
	var all []condition
	for _, p := range x.pairs(node) {
		target := x.resolve(p.key, x.path(p.key))
		if p.value.Kind != yaml.MappingNode {
			all = append(all, condition{name: p.key.Value, ref: target, values: x.comparands(p.value)})
			continue
		}
		for _, t := range x.pairs(p.value) {
			switch t.key.Value {
			case "not":
				all = append(all, condition{name: p.key.Value, ref: target, negated: true, values: x.comparands(t.value)})
			case "prefix":
				all = append(all, condition{name: p.key.Value, ref: target, test: testPrefix, values: x.comparands(t.value)})
			case "exists":
				all = append(all, condition{name: p.key.Value, ref: target, test: testExists, negated: !x.flag(t.value)})
			default:
				x.unknown(t.key, "test", t.key.Value, []string{"not", "prefix", "exists"})
			}
		}
	}
	return all
}

func (x expressions) comparands(node *yaml.Node) []comparand {
	var all []comparand
	for _, item := range oneOrMany(node) {
		raw := x.literal(item)
		all = append(all, comparand{raw, jsonscan.Text(raw)})
	}
	return all
}

func allHold(conditions []condition, s scope) bool {
	for i := range conditions {
		if c := &conditions[i]; c.passes(c.ref.in(s)) == c.negated {
			return false
		}
	}
	return true
}

func (c *condition) passes(value []byte) bool {
	if c.test == testExists {
		return !jsonscan.IsNull(value)
	}
	for i := range c.values {
		if want := &c.values[i]; c.test == testPrefix && jsonscan.HasPrefix(value, want.text) || c.test == testEquals && want.equals(value) {
			return true
		}
	}
	return false
}

// equals takes a missing value for both null and false, and 1.0 for 1.
func (c *comparand) equals(value []byte) bool {
	switch {
	case bytes.Equal(value, c.raw):
		return true
	case jsonscan.IsString(c.raw):
		return len(value) > len(c.text)+2 && jsonscan.Says(value, c.text)
	case isNumber(c.raw) && isNumber(value):
		a, _ := strconv.ParseFloat(string(value), 64)
		b, _ := strconv.ParseFloat(c.text, 64)
		return a == b
	}
	return jsonscan.IsNull(value) && (c.text == "false" || jsonscan.IsNull(c.raw))
}
