package kdcube

import (
	"hash/crc32"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/jsonscan"
)

// answer follows the streamed answer across a cut, since KDCube replays
// nothing. If the indexes go on without a hole, nothing was missed. Otherwise
// the deltas are withheld, and the rest is taken from the final answer,
// provided that it begins with what was streamed.
type answer struct {
	next int // the index that is due
	// size and sum stand for the text of the current answer, which is not kept.
	size    int
	sum     uint32
	scratch []byte

	begun, doubted bool
}

func (a *answer) doubt() { a.doubted = true }

// add reports whether a delta goes out.
func (a *answer) add(e *event.Event, rawIndex []byte) bool {
	index, known := number(rawIndex)
	if known && index == 0 {
		a.next, a.size, a.sum = 0, 0, 0
	}
	if a.doubted && (!known || index != a.next) {
		return false
	}
	a.scratch = jsonscan.AppendUnescaped(a.scratch[:0], jsonscan.Inside(e.Get(event.FieldText)))
	a.next, a.size, a.sum = index+1, a.size+len(a.scratch), crc32.Update(a.sum, crc32.IEEETable, a.scratch)
	a.begun, a.doubted = true, false
	return true
}

// conclude turns a final answer into the text that is still owed, if any.
// continued says that an earlier turn of the same run may have streamed text.
func (a *answer) conclude(e *event.Event, continued bool) bool {
	switch {
	case !e.Has(event.FieldText):
		return false
	case !a.begun:
		a.doubted = false
		if continued {
			e.Kind = event.Text
			e.SetBool(event.FieldFresh, true)
		}
	case a.doubted:
		whole := e.Text(event.FieldText)
		if len(whole) < a.size || crc32.ChecksumIEEE([]byte(whole[:a.size])) != a.sum {
			return false
		}
		a.doubted, e.Kind = false, event.Text
		return e.SetString(event.FieldText, whole[a.size:]).Has(event.FieldText)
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
