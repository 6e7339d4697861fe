package mapping

import (
	"math"
	"strconv"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// scope supplies the values that a template's paths start from.
type scope interface {
	value(slot int) []byte
}

// ref is a compiled path: a slot of the scope, and the way on from there.
type ref struct {
	slot int
	path []string
}

func (r *ref) in(s scope) []byte {
	if len(r.path) == 0 {
		return s.value(r.slot)
	}
	return jsonscan.Get(s.value(r.slot), r.path...)
}

type operator uint8

const (
	opLiteral operator = iota
	opRef
	opObject
	opArray
	opOr
	opConcat
	opText
	opJSON
	opNot
	opWrap
	opScale
	opOptional
	opIf
	opMap
	opMerge
	opJoin
	opMember
	opAfter
	opLast
	// opFlat is only ever the whole of an outgoing frame.
	opFlat
	// opLimited wraps each template of a trial.
	opLimited
)

// template is compiled JSON with holes. Where a path leads nowhere, its member
// or item is left out.
type template struct {
	op      operator
	literal []byte
	ref     ref
	factor  float64
	// key is `"name":` on the members of an object.
	key   []byte
	items []template
	steps []step
	// allowance is that of opLimited.
	allowance *allowance
}

// appendTo appends the template's value, or nothing if it has none.
func (t *template) appendTo(dst []byte, s scope) []byte {
	switch t.op {
	case opLiteral:
		return append(dst, t.literal...)
	case opRef:
		return append(dst, t.ref.in(s)...)
	case opObject:
		return t.appendContainer(dst, s, '{', '}')
	case opArray:
		return t.appendContainer(dst, s, '[', ']')
	case opOr:
		return t.appendFirst(dst, s)
	case opConcat:
		return t.appendJoined(dst, s)
	}
	start := len(dst)
	dst = t.items[0].appendTo(dst, s)
	end := len(dst)
	if t.op == opLimited {
		t.allowance.spend(end - start)
		return dst
	}
	if t.op == opOptional {
		if value := dst[start:]; jsonscan.IsNull(value) || string(value) == "{}" || string(value) == "[]" || string(value) == `""` {
			return dst[:start]
		}
		return dst
	}
	// The result is built behind its operand, then moved over it.
	dst = t.appendFrom(dst, dst[start:end:end], s)
	return append(dst[:start], dst[end:]...)
}

func (t *template) appendContainer(dst []byte, s scope, opener, closer byte) []byte {
	dst = append(dst, opener)
	empty := len(dst)
	for i := range t.items {
		item, before := &t.items[i], len(dst)
		if before > empty {
			dst = append(dst, ',')
		}
		dst = append(dst, item.key...)
		keyed := len(dst)
		if dst = item.appendTo(dst, s); len(dst) == keyed {
			dst = dst[:before]
		}
	}
	return append(dst, closer)
}

// appendFirst takes the first item that is neither missing, null nor "", or else the last.
func (t *template) appendFirst(dst []byte, s scope) []byte {
	start := len(dst)
	for i := range t.items {
		dst = t.items[i].appendTo(dst[:start], s)
		if value := dst[start:]; !jsonscan.IsNull(value) && string(value) != `""` {
			break
		}
	}
	return dst
}

// appendJoined joins the items' text. It has no value if it has paths and all are missing.
func (t *template) appendJoined(dst []byte, s scope) []byte {
	start, wanted, found := len(dst), false, false
	dst = append(dst, '"')
	for i := range t.items {
		item := &t.items[i]
		var value []byte
		at := len(dst)
		switch item.op {
		case opLiteral:
			value = item.literal
		case opRef:
			value = item.ref.in(s)
		default:
			dst = item.appendTo(dst, s)
			value = dst[at:len(dst):len(dst)]
		}
		if item.op != opLiteral {
			wanted, found = true, found || !jsonscan.IsNull(value)
		}
		end := len(dst)
		dst = appendInside(dst, value)
		if end > at {
			dst = append(dst[:at], dst[end:]...)
		}
	}
	if wanted && !found {
		return dst[:start]
	}
	return append(dst, '"')
}

func appendInside(dst, value []byte) []byte {
	switch {
	case jsonscan.IsNull(value):
		return dst
	case jsonscan.IsString(value):
		return append(dst, jsonscan.Inside(value)...)
	case isNumber(value):
		return append(dst, value...)
	}
	return jsonscan.AppendEscaped(dst, value)
}

func (t *template) appendConverted(dst, value []byte) []byte {
	switch {
	case t.op == opText:
		return append(appendInside(append(dst, '"'), value), '"')
	case t.op == opJSON && jsonscan.IsString(value):
		if parsed := jsonscan.Cleaned([]byte(jsonscan.Text(value))); parsed != nil {
			return append(dst, parsed...)
		}
	case t.op == opWrap && !jsonscan.IsObject(value):
		return append(append(append(dst, `{"value":`...), value...), '}')
	case t.op == opScale:
		return appendScaled(dst, value, t.factor)
	}
	return append(dst, value...)
}

// appendScaled rounds a product to a whole number unless the factor makes it smaller.
func appendScaled(dst, value []byte, factor float64) []byte {
	n, err := strconv.ParseFloat(string(jsonscan.Number(value)), 64)
	if err != nil || math.IsInf(n*factor, 0) {
		return dst
	}
	if factor >= 1 {
		return strconv.AppendFloat(dst, math.Round(n*factor), 'f', -1, 64)
	}
	return strconv.AppendFloat(dst, n/(1/factor), 'f', -1, 64)
}

func isNumber(value []byte) bool {
	return len(value) > 0 && (value[0] == '-' || '0' <= value[0] && value[0] <= '9')
}

func truthy(value []byte) bool {
	switch string(value) {
	case "", "null", "false", "0", `""`, `"false"`, "[]", "{}":
		return false
	}
	return true
}
