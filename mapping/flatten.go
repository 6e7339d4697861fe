package mapping

// step is one piece of a flattened template: constant bytes, then a value. If
// the value is missing, its key is left out too.
type step struct {
	constant []byte
	key      []byte
	value    *template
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

// hasFixedCommas is true for an object whose first member is always there.
func hasFixedCommas(t *template) bool {
	return t.op == opObject && len(t.items) > 0 && isAlwaysThere(&t.items[0])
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
	for i := range object.items {
		member := &object.items[i]
		key := append([]byte{','}, member.key...)
		if i == 0 {
			key[0] = '{'
		}
		if isAlwaysThere(member) {
			t.addConstant(key...)
			key = nil
		}
		switch {
		case member.op == opLiteral:
			t.addConstant(member.literal...)
		case hasFixedCommas(member):
			t.addObject(member)
		default:
			last := &t.steps[len(t.steps)-1]
			last.key, last.value = key, member
			t.steps = append(t.steps, step{})
		}
	}
	t.addConstant('}')
}

func (t *template) appendSteps(dst []byte, s scope) []byte {
	for i := range t.steps {
		step := &t.steps[i]
		dst = append(dst, step.constant...)
		switch {
		case step.value == nil:
		case step.value.op == opRef:
			if value := step.value.ref.in(s); len(value) > 0 {
				dst = append(append(dst, step.key...), value...)
			}
		default:
			before := len(dst)
			dst = append(dst, step.key...)
			keyed := len(dst)
			if dst = step.value.appendTo(dst, s); len(dst) == keyed {
				dst = dst[:before]
			}
		}
	}
	return dst
}
