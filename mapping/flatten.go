package mapping

import "slices"

// step is one piece of a flattened template: constant bytes, then a value. If
// the value is missing, the end of the constant that is its key is left out too.
type step struct {
	constant []byte
	keySize  int
	value    *template
	// slot is the value's if that is all of its path, and otherwise 0.
	slot int
	// comma is true if one follows the value.
	comma bool
}

// flattened joins the constant parts of nested objects, so that rendering an
// envelope is a few copies and not a walk over every member.
func flattened(t template) template {
	if !hasFixedCommas(&t) {
		return t
	}
	flat := template{op: opFlat, steps: []step{{}}}
	flat.addObject(&t)
	return flat
}

// hasFixedCommas is true for an object with a member that is always there.
// Those before it end in a comma, and those after it begin with one.
func hasFixedCommas(t *template) bool { return t.op == opObject && anchor(t) >= 0 }

func anchor(t *template) int {
	return slices.IndexFunc(t.items, func(item template) bool { return isAlwaysThere(&item) })
}

func isAlwaysThere(t *template) bool {
	switch t.op {
	case opLiteral:
		return len(t.literal) > 0
	case opRef:
		return len(t.ref.path) == 0 && runSlots <= t.ref.slot && t.ref.slot <= runSlots+runKind
	}
	return t.op == opObject || t.op == opArray
}

func (t *template) addConstant(text ...byte) {
	last := &t.steps[len(t.steps)-1]
	last.constant = append(last.constant, text...)
}

func (t *template) addObject(object *template) {
	t.addConstant('{')
	first := anchor(object)
	for i := range object.items {
		member := &object.items[i]
		key := member.key
		if i > first {
			key = append([]byte{','}, key...)
		}
		t.addConstant(key...)
		switch {
		case member.op == opLiteral && len(member.literal) > 0:
			t.addConstant(member.literal...)
		case hasFixedCommas(member):
			t.addObject(member)
		default:
			last := &t.steps[len(t.steps)-1]
			last.keySize, last.value, last.comma = len(key), member, i < first
			if member.op == opRef && len(member.ref.path) == 0 {
				last.slot = member.ref.slot
			}
			t.steps = append(t.steps, step{})
		}
	}
	t.addConstant('}')
}

func (e *Encoder) appendSteps(dst []byte, steps []step) []byte {
	for i := range steps {
		step := &steps[i]
		dst = append(dst, step.constant...)
		keyed := len(dst)
		switch {
		case step.slot != 0:
			dst = append(dst, e.value(step.slot)...)
		case step.value != nil:
			dst = step.value.appendTo(dst, e)
		default:
			continue
		}
		if len(dst) == keyed {
			dst = dst[:keyed-step.keySize]
		} else if step.comma {
			dst = append(dst, ',')
		}
	}
	return dst
}
