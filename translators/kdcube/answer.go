package kdcube

import (
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// answer follows the streamed answer across a cut, since KDCube replays
// nothing. If the indexes go on without a hole, nothing was missed. Otherwise
// the deltas are withheld, and the rest is taken from the final answer,
// provided that it begins with what was streamed.
type answer struct {
	next int                // the index that is due
	text translators.Digest // of the current answer

	begun, doubted, concluded bool
}

func (a *answer) doubt() { a.doubted = true }

// add reports whether a delta goes out.
func (a *answer) add(e *event.Event, rawIndex []byte) bool {
	index, known := number(rawIndex)
	if known && index == 0 {
		a.next, a.text = 0, translators.Digest{}
	}
	if a.doubted && (!known || index != a.next) {
		return false
	}
	a.text.AddString(e.Get(event.FieldText))
	a.next, a.begun, a.doubted = index+1, true, false
	return true
}

// conclude turns a final answer into the text that is still owed, if any.
// continued says that an earlier turn of the same run may have streamed text.
func (a *answer) conclude(e *event.Event, continued bool) bool {
	if !e.Has(event.FieldText) || a.concluded {
		return false
	}
	switch a.concluded = true; {
	case !a.begun:
		a.doubted = false
		if continued {
			e.Kind = event.Text
			e.SetBool(event.FieldFresh, true)
		}
	case a.doubted:
		whole := e.Text(event.FieldText)
		if !a.text.Begins(whole) {
			return false
		}
		a.doubted, e.Kind = false, event.Text
		return e.SetString(event.FieldText, whole[a.text.Size:]).Has(event.FieldText)
	}
	return true
}

func number(raw []byte) (n int, ok bool) {
	for _, digit := range raw {
		if digit < '0' || digit > '9' {
			return 0, false
		}
		n = n*10 + int(digit-'0')
	}
	return n, len(raw) > 0 && len(raw) < 10
}
