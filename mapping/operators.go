package mapping

import (
	"bytes"
	"maps"
	"slices"
	"strconv"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

var operators = map[string]operator{
	"$or": opOr, "$concat": opConcat, "$text": opText, "$json": opJSON, "$not": opNot, "$object": opWrap, "$scale": opScale,
	"$optional": opOptional, "$if": opIf, "$map": opMap, "$merge": opMerge, "$member": opMember, "$after": opAfter,
	"$last": opLast,
}

// usages shows the operators that take a fixed number of operands.
var usages = map[operator]string{
	opScale:  "$scale takes a value and a positive factor, as in [$seconds, 1000]",
	opIf:     "$if takes a value, what it gives if that is true and maybe what it gives if not, as in [$approved, proceed, reject]",
	opMap:    "$map takes a list and what to make of each $item, as in [$files, {name: $item.name}]",
	opMember: "$member takes a name and a value, as in [$item.name, $item.value]",
	opAfter:  "$after takes a string and its beginning, as in [$type, data-]",
}

func (x expressions) operation(name, operand *yaml.Node) template {
	op, known := operators[name.Value]
	switch {
	case !known:
		x.unknown(name, "operator", name.Value, slices.Sorted(maps.Keys(operators)))
		return template{}
	case op == opConcat && (isPath(operand) || isOperation(operand)):
		return template{op: opJoin, items: []template{x.template(operand)}}
	case op == opOr || op == opConcat:
		return template{op: op, items: x.templates(x.list(operand))}
	case usages[op] == "":
		return template{op: op, items: []template{x.template(operand)}}
	}
	switch items := x.list(operand); {
	case len(items) != 2 && (op != opIf || len(items) != 3):
	case op == opAfter && (isPath(items[1]) || items[1].Kind != yaml.ScalarNode):
	case op == opMap:
		return template{op: op, items: []template{x.template(items[0]), x.withItem().template(items[1])}}
	case op != opScale:
		return template{op: op, items: x.templates(items)}
	default:
		if factor, err := strconv.ParseFloat(items[1].Value, 64); err == nil && factor > 0 {
			return template{op: op, factor: factor, items: x.templates(items[:1])}
		}
	}
	x.fail(operand, "%s", usages[op])
	return template{}
}

// withItem compiles the second operand of $map.
func (x expressions) withItem() expressions {
	return expressions{x.source, func(node *yaml.Node, path []string) ref {
		if len(path) > 0 && path[0] == "item" {
			return ref{mappedSlot, path[1:]}
		}
		return x.resolve(node, path)
	}}
}

type itemScope struct {
	scope
	item []byte
}

func (s *itemScope) value(slot int) []byte {
	if slot == mappedSlot {
		return s.item
	}
	return s.scope.value(slot)
}

// appendFrom appends what an operator makes of its first operand's value.
func (t *template) appendFrom(dst, value []byte, s scope) []byte {
	switch {
	case t.op == opIf && truthy(value):
		return t.items[1].appendTo(dst, s)
	case t.op == opIf && len(t.items) == 3:
		return t.items[2].appendTo(dst, s)
	case t.op == opIf:
		return dst
	case t.op == opNot:
		return strconv.AppendBool(dst, !truthy(value))
	case jsonscan.IsNull(value):
		return dst
	}
	switch t.op {
	case opMap:
		return t.appendMapped(dst, value, s)
	case opMerge:
		return appendMerged(dst, value)
	case opLast:
		var last []byte
		for items := jsonscan.Walk(value); items.Next(); {
			last = items.Value
		}
		return append(dst, last...)
	case opJoin:
		return appendItemsText(dst, value)
	case opMember:
		start := len(dst)
		dst = append(appendInside(append(dst, `{"`...), value), `":`...)
		if keyed := t.items[1].appendTo(dst, s); len(keyed) > len(dst) {
			return append(keyed, '}')
		}
		return dst[:start]
	case opAfter:
		rest := bytes.TrimPrefix(jsonscan.Inside(value), jsonscan.Inside(t.items[1].literal))
		return append(append(append(dst, '"'), rest...), '"')
	}
	return t.appendConverted(dst, value)
}

func (t *template) appendMapped(dst, list []byte, s scope) []byte {
	dst = append(dst, '[')
	empty, inner := len(dst), &itemScope{scope: s}
	for items := jsonscan.Walk(list); items.Next(); {
		before := len(dst)
		if before > empty {
			dst = append(dst, ',')
		}
		parted := len(dst)
		inner.item = items.Value
		if dst = t.items[1].appendTo(dst, inner); len(dst) == parted {
			dst = dst[:before]
		}
	}
	return append(dst, ']')
}

// appendItemsText joins the text of a list's items. It takes a value that is no list for a list of one.
func appendItemsText(dst, list []byte) []byte {
	dst = append(dst, '"')
	if !jsonscan.IsArray(list) {
		return append(appendInside(dst, list), '"')
	}
	for items := jsonscan.Walk(list); items.Next(); {
		dst = appendInside(dst, items.Value)
	}
	return append(dst, '"')
}

// appendMerged joins a list of lists, or lays each of a list of objects over those before it.
func appendMerged(dst, list []byte) []byte {
	var merged []byte
	for items := jsonscan.Walk(list); items.Next(); {
		switch next := items.Value; {
		case jsonscan.IsNull(next):
		case !jsonscan.IsArray(next) || !jsonscan.IsArray(merged) || !hasItems(merged):
			merged = jsonscan.AppendMerged(nil, next, merged)
		case hasItems(next):
			merged[len(merged)-1] = ','
			merged = append(merged, next[1:]...)
		}
	}
	return append(dst, merged...)
}

func hasItems(list []byte) bool {
	items := jsonscan.Walk(list)
	return items.Next()
}
