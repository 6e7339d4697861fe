package mapping

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// scan is a frame that is being decoded, and the space for that. A table's decoders share them.
type scan struct {
	table  *Table
	picker *jsonscan.Picker
	name   []byte
	data   []byte
	// isText is true for data that is not JSON, and isBroken if it starts as an object does.
	isText, isBroken bool
	// sawText is the decoder's.
	sawText bool
	event   event.Event
	cleaned []byte
	scratch []byte
	quoted  []byte
}

// keptBuffer is the largest scratch space that is kept between frames.
const keptBuffer = 64 << 10

var (
	noRule      = []byte(`""`)
	defaultName = []byte("message")
)

func (s *scan) read(frame *event.Frame) error {
	s.name, s.data, s.isText, s.isBroken = frame.Name, frame.Data, false, false
	s.cleaned, s.scratch = emptied(s.cleaned), emptied(s.scratch)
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
	switch slot {
	case frameSlot:
		s.quoted = jsonscan.AppendQuoted(s.quoted[:0], s.frameName())
		return s.quoted
	case textSlot:
		return s.text()
	}
	return s.picker.Value(slot)
}

// text is the data as it was written, even where that happens to be JSON, as " 42" is.
// Only a JSON string stands for what it says, in a stream that has had no bare text.
func (s *scan) text() []byte {
	whole := s.picker.Value(0)
	s.sawText = s.sawText || s.isText
	isQuoted := !s.isText && jsonscan.IsString(whole) && s.data[0] != ' ' && !s.sawText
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
	for _, rule := range s.table.decodeRules {
		if rule.takes(s.frameName()) && (!s.isText || rule.copiesText || rule.takesText && !s.isBroken) && allHold(rule.when, s) {
			return s.apply(rule, emit)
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

func (r *decodeRule) takes(name []byte) bool {
	for _, frame := range r.frames {
		if frame == string(name) {
			return true
		}
	}
	return len(r.frames) == 0
}

func (s *scan) apply(rule *decodeRule, emit func(*event.Event)) error {
	for i := range rule.emissions {
		emission := &rule.emissions[i]
		if !allHold(emission.when, s) {
			continue
		}
		if emission.action == actionDrop {
			s.table.counts.decoding.Add(1)
			continue
		}
		s.event.Reset(emission.kind).Time = 0
		s.setAll(s.table.common)
		s.setAll(emission.set)
		if emission.action == actionLift {
			s.lift()
		} else if i == 0 {
			start := len(s.scratch)
			s.scratch = s.picker.AppendRest(s.scratch, rule.cover)
			s.set(event.FieldRest, s.scratch[start:])
		}
		if field := requiredField[s.event.Kind]; field != 0 && !s.event.Has(field) {
			return fmt.Errorf("the frame has no %s for the rule at %s", field, jsonscan.Text(rule.where))
		}
		emit(s.event.Set(event.FieldRule, rule.where))
	}
	return nil
}

var requiredField = func() (byKind [256]event.Field) {
	for kind, field := range required {
		byKind[kind] = field
	}
	return byKind
}()

func (s *scan) setAll(setters []setter) {
	for i := range setters {
		setter := &setters[i]
		if setter.value.op == opRef {
			s.set(setter.field, s.value(setter.value.ref.slot))
			continue
		}
		start := len(s.scratch)
		s.scratch = setter.value.appendTo(s.scratch, s)
		s.set(setter.field, s.scratch[start:])
	}
}

// set gives a value its field's type, so that no encoder meets another, and
// takes private members out of it.
func (s *scan) set(field event.Field, value []byte) {
	if len(value) == 0 || jsonscan.IsNull(value) && field != event.FieldValue {
		return
	}
	if len(s.table.private) > 0 && (jsonscan.IsObject(value) || jsonscan.IsArray(value)) {
		start := len(s.scratch)
		s.scratch = jsonscan.AppendWithout(s.scratch, value, s.table.private)
		value = s.scratch[start:]
	}
	switch typ := field.Type(); {
	case typ == event.TypeString && !jsonscan.IsString(value):
		start := len(s.scratch)
		s.scratch = jsonscan.AppendQuoted(s.scratch, value)
		s.event.Set(field, s.scratch[start:])
	case typ == event.TypeBool:
		s.event.SetBool(field, truthy(value))
	case typ == event.TypeNumber && !isNumber(value), typ == event.TypeArray && !jsonscan.IsArray(value):
	case field == event.FieldChild && string(value) == `""`:
	default:
		s.event.Set(field, value)
	}
}

// extensionPrefix starts the names under which events ride an extension slot.
const extensionPrefix = "dragoman."

// lift turns a custom event named dragoman.KIND, whose value holds the
// fields, back into that kind. Any other stays custom.
func (s *scan) lift() {
	name, fields := s.event.Text(event.FieldName), s.event.Get(event.FieldValue)
	for _, kind := range event.Kinds() {
		if name != extensionPrefix+kind.String() || kind == event.Start || kind == event.Signal || !jsonscan.IsObject(fields) {
			continue
		}
		s.event.Reset(kind)
		s.setAll(s.table.common)
		for _, field := range kind.Fields() {
			if field != event.FieldOrigin {
				s.set(field, jsonscan.Get(fields, field.String()))
			}
		}
	}
}
