package mapping

import (
	"cmp"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// applyAll runs the emissions whose conditions hold.
func (s *scan) applyAll(rule *decodeRule, emissions []emission, emit func(*event.Event)) (err error) {
	for i := 0; i < len(emissions) && err == nil; i++ {
		if s.table.allowance != nil {
			s.table.allowance.spend(0)
		}
		switch m := &emissions[i]; {
		case !allHold(m.when, s):
		case m.each != nil:
			err = s.applyToEach(rule, m, emit)
		default:
			err = s.apply(rule, m, emit)
		}
	}
	return err
}

// applyToEach takes a value that is no list for a list of one.
func (s *scan) applyToEach(rule *decodeRule, m *emission, emit func(*event.Event)) (err error) {
	outer, list := s.item, s.render(m.each)
	if jsonscan.IsArray(list) {
		used := len(s.scratch)
		for items := jsonscan.Walk(list); items.Next(); s.scratch = s.scratch[:used] {
			if s.item = items.Value; s.table.allowance != nil {
				s.table.allowance.spend(0)
			}
			err = cmp.Or(err, s.apply(rule, m, emit))
		}
	} else if !jsonscan.IsNull(list) {
		s.item = list
		err = s.apply(rule, m, emit)
	}
	s.item = outer
	return err
}

func (s *scan) apply(rule *decodeRule, m *emission, emit func(*event.Event)) error {
	if err := s.keepAll(m.keep); err != nil {
		return err
	}
	switch m.action {
	case actionNone:
	case actionDrop:
		s.table.counts.decoding.Add(1)
	default:
		s.build(rule, m)
		if field := requiredField[s.event.Kind]; field == 0 || s.event.Has(field) {
			s.send(m, s.event.Set(event.FieldRule, rule.where), emit)
		} else if s.item != nil {
			s.table.counts.decoding.Add(1) // lists often mix items of several sorts
		} else {
			return fmt.Errorf("the frame has no %s for the rule at %s", field, jsonscan.Text(rule.where))
		}
	}
	return s.applyAll(rule, m.also, emit)
}

func (s *scan) build(rule *decodeRule, m *emission) {
	s.event.Reset(m.kind).Time = 0
	s.setAll(s.table.common)
	s.setAll(m.set)
	if m.action == actionLift {
		s.lift()
	} else if m == &rule.emissions[0] && s.item == nil && s.table.Encodes() { // only a client of the same dialect gets unknown fields
		start := len(s.scratch)
		s.scratch = s.picker.AppendRest(s.scratch, rule.cover)
		s.set(event.FieldRest, s.scratch[start:])
	}
}

// send passes an event on, or what is new in it if it is cumulative.
func (s *scan) send(m *emission, e *event.Event, emit func(*event.Event)) {
	switch {
	case m.cumulative:
		text, restarts := s.decoder.sofar.news(e)
		if len(text) == 0 {
			return
		}
		start := len(s.scratch)
		s.scratch = jsonscan.AppendQuoted(s.scratch, text)
		if e.Set(pieceField[e.Kind], s.scratch[start:]); restarts && e.Kind != event.ToolArgs {
			e.SetBool(event.FieldFresh, true)
		}
	case s.table.cumulative&(1<<e.Kind) != 0:
		s.decoder.sofar.addDelta(e)
	}
	emit(e)
}

func (s *scan) keepAll(keepers []keeper) error {
	for i := range keepers {
		if err := s.decoder.kept().keep(&keepers[i], s.render(&keepers[i].value)); err != nil {
			return err
		}
	}
	return nil
}

var requiredField = func() (byKind [256]event.Field) {
	for kind, field := range required {
		byKind[kind] = field
	}
	return byKind
}()

// render returns a template's value, which lasts as long as the frame or the item in hand.
func (s *scan) render(t *template) []byte {
	if t.op == opRef {
		return t.ref.in(s)
	}
	start := len(s.scratch)
	s.scratch = t.appendTo(s.scratch, s)
	return s.scratch[start:]
}

func (s *scan) setAll(setters []setter) {
	for i := range setters {
		s.set(setters[i].field, s.render(&setters[i].value))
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
	case typ == event.TypeNumber:
		s.event.Set(field, jsonscan.Number(value))
	case typ == event.TypeArray && !jsonscan.IsArray(value):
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
