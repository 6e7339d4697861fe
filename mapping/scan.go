package mapping

import (
	"bytes"
	"errors"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// scan is a frame that is being decoded, and the space for that. A table's decoders share them.
type scan struct {
	table   *Table
	decoder *Decoder
	picker  *jsonscan.Picker
	name    []byte
	data    []byte
	// isText is true for data that is not JSON, and isBroken if it starts as an object does.
	isText, isBroken bool
	// item is the one that each has reached, or nil.
	item     []byte
	event    event.Event
	cleaned  []byte
	scratch  []byte
	quoted   []byte
	keptJSON []byte
}

// keptBuffer is the largest scratch space that is kept between frames.
const keptBuffer = 64 << 10

var (
	noRule      = []byte(`""`)
	emptyText   = []byte(`""`)
	defaultName = []byte("message")
)

func (s *scan) read(frame *event.Frame) error {
	s.name, s.data, s.isText, s.isBroken = frame.Name, frame.Data, false, false
	s.cleaned, s.scratch, s.keptJSON, s.item = emptied(s.cleaned), emptied(s.scratch), emptied(s.keptJSON), nil
	err := s.picker.Pick(frame.Data)
	if !errors.Is(err, jsonscan.ErrSyntax) {
		return err
	}
	s.cleaned = jsonscan.AppendClean(s.cleaned, frame.Data, s.table.mend)
	if err = s.picker.Pick(s.cleaned); err == nil {
		return nil
	}
	if s.isBroken = bytes.HasPrefix(bytes.TrimSpace(frame.Data), []byte("{")); s.isBroken && !s.table.copiesText {
		return err
	}
	s.isText, s.cleaned = true, jsonscan.AppendQuoted(s.cleaned[:0], frame.Data)
	return s.picker.Pick(s.cleaned)
}

func emptied(buffer []byte) []byte {
	if cap(buffer) > keptBuffer {
		return nil
	}
	return buffer[:0]
}

func (s *scan) value(slot int) []byte {
	if slot >= 0 {
		return s.picker.Value(slot)
	}
	switch slot {
	case frameSlot:
		s.quoted = jsonscan.AppendQuoted(s.quoted[:0], s.frameName())
		return s.quoted
	case textSlot:
		return s.text()
	case keptSlot:
		start := len(s.keptJSON)
		s.keptJSON = s.decoder.kept().AppendJSON(s.keptJSON)
		return s.keptJSON[start:]
	case dataSlot:
		if own := jsonscan.Get(s.picker.Value(0), "frame"); own != nil {
			return jsonscan.Get(own, "data")
		}
		return s.picker.Value(0)
	}
	return s.item
}

// text is the data as it was written, even where that happens to be JSON, as " 42" is.
// Only a JSON string stands for what it says, in a stream that has had no bare text.
func (s *scan) text() []byte {
	whole := s.picker.Value(0)
	s.decoder.sawText = s.decoder.sawText || s.isText
	isQuoted := !s.isText && jsonscan.IsString(whole) && s.data[0] != ' ' && !s.decoder.sawText
	if s.isText || isQuoted || len(s.table.private) > 0 && (jsonscan.IsObject(whole) || jsonscan.IsArray(whole)) {
		return whole
	}
	start := len(s.scratch)
	s.scratch = jsonscan.AppendQuoted(s.scratch, s.data)
	return s.scratch[start:]
}

func (s *scan) frameName() []byte {
	if len(s.name) == 0 {
		return defaultName
	}
	return s.name
}

func (s *scan) emit(emit func(*event.Event)) error {
	if err := s.keepAll(s.table.keep); err != nil {
		return err
	}
	for _, rule := range s.table.decodeRules {
		if s.matches(rule) {
			return s.applyAll(rule, rule.emissions, emit)
		}
	}
	if s.isText || s.table.builtIn && jsonscan.IsString(s.picker.Value(0)) {
		return s.unreadable(s.cleaned, jsonscan.ErrSyntax)
	}
	name := s.picker.Value(s.table.typeSlot)
	if len(s.name) > 0 || !jsonscan.IsString(name) {
		name = s.value(frameSlot)
	}
	s.event.Reset(event.Custom).Set(event.FieldName, name).SetBool(event.FieldVerbatim, true).Set(event.FieldRule, noRule)
	s.setAll(s.table.common)
	s.set(event.FieldValue, s.picker.Value(0))
	emit(&s.event)
	return nil
}

func (s *scan) matches(r *decodeRule) bool {
	return r.takes(s.frameName()) && s.canRead(r) && allHold(r.when, s)
}

func (s *scan) canRead(r *decodeRule) bool {
	return !s.isText || r.copiesText || r.takesText && !s.isBroken
}

func (r *decodeRule) takes(name []byte) bool {
	for _, frame := range r.frames {
		if frame == string(name) {
			return true
		}
	}
	return len(r.frames) == 0
}
