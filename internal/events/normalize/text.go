package normalize

import (
	"bytes"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// stream is the text or the reasoning of one scope.
type stream struct {
	begun bool
	// sinceFinal is true if text has been streamed since the last whole answer.
	sinceFinal bool
	// fresh is true while a new message has had no text yet.
	fresh bool
	// source is the agent's id of the current message.
	source      []byte
	endsInBlank bool
	surrogate
}

var (
	blankLine   = []byte(`"\n\n"`)
	replacement = []byte(`"\ufffd"`)
)

func (t *Normalizer) delta(s *stream, sc *scope, e *event.Event) {
	id := e.Get(event.FieldID)
	if changed := id != nil && !bytes.Equal(id, s.source); changed || e.Bool(event.FieldFresh) {
		t.dropHalf(s, sc, e.Kind)
		s.fresh, s.source = true, append(s.source[:0], id...)
	}
	text := s.join(e.Get(event.FieldText), &t.scratch)
	inside := jsonscan.Inside(text)
	if len(inside) == 0 {
		return
	}
	e.Set(event.FieldText, text).Set(event.FieldID, nil).Set(event.FieldGap, nil).Set(event.FieldFresh, nil)
	if s.fresh || !s.begun {
		e.SetBool(event.FieldFresh, true).Set(event.FieldID, t.ids.message(s.source))
		if s.begun && !s.endsInBlank {
			e.Set(event.FieldGap, blankLine)
		}
	}
	s.begun, s.sinceFinal, s.fresh = true, true, false
	s.endsInBlank = bytes.HasSuffix(inside, jsonscan.Inside(blankLine)) && jsonscan.StartsEscape(inside, len(inside)-4)
	t.emit(e)
}

// final turns a whole answer into a message, unless it repeats streamed text or the whole answer before it.
func (t *Normalizer) final(sc *scope, e *event.Event) {
	var words jsonscan.Digest
	words.AddString(e.Get(event.FieldText))
	if words.Size == 0 {
		return
	}
	id := e.Get(event.FieldID)
	repeats := words == sc.final && (id == nil || bytes.Equal(id, sc.text.source))
	if !sc.text.sinceFinal && !repeats {
		e.Kind = event.Text
		t.delta(&sc.text, sc, e.Set(event.FieldRest, nil).SetBool(event.FieldFresh, true))
	}
	sc.text.sinceFinal, sc.final = false, words
}

// dropHalf shows half a character, whose other half never came, as U+FFFD.
func (t *Normalizer) dropHalf(s *stream, sc *scope, kind event.Kind) {
	if len(s.half) > 0 {
		s.half = s.half[:0]
		t.delta(s, sc, t.make(kind, sc).Set(event.FieldText, replacement))
	}
}

// surrogate holds back the first half of a character that an agent split over
// two deltas. Clients that decode each delta alone would show two bad characters.
type surrogate struct{ half []byte }

func (s *surrogate) join(text []byte, scratch *[]byte) []byte {
	whole, half := jsonscan.SplitSurrogate(jsonscan.Inside(text))
	if len(s.half) == 0 && len(half) == 0 || len(whole)+len(half) == 0 {
		return text
	}
	joined := append(append(append((*scratch)[:0], '"'), s.half...), whole...)
	if rest, stray := jsonscan.SplitSurrogate(joined); len(stray) > 0 {
		joined = append(rest, jsonscan.Inside(replacement)...) // two first halves in a row
	}
	*scratch, s.half = append(joined, '"'), append(s.half[:0], half...)
	return *scratch
}
