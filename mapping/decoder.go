package mapping

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/jsonscan"
)

// Decoder applies a table's decode rules. Alone it is the [event.Decoder] of a
// dialect without state; a translator calls Scan, Peek and Emit itself.
type Decoder struct {
	table   *Table
	picker  *jsonscan.Picker
	name    []byte
	isText  bool
	event   event.Event
	cleaned []byte
	scratch []byte
	quoted  []byte
}

// Peek is a path that a table names under peek, for its dialect's Go code.
type Peek int

// keptBuffer is the largest scratch space that a stream keeps between frames.
const keptBuffer = 64 << 10

var (
	noRule      = []byte(`""`)
	defaultName = []byte("message")
)

// NewDecoder returns a decoder for one stream.
func (t *Table) NewDecoder() *Decoder { return &Decoder{table: t, picker: t.paths.NewPicker()} }

// Peek returns the path of that name. It panics if the table has none.
func (t *Table) Peek(name string) Peek {
	peek, ok := t.peeks[name]
	if !ok {
		panic(fmt.Sprintf("mapping: table %s has no peek %q", t.name, name))
	}
	return peek
}

// Decode is Scan, then Emit.
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	if err := d.Scan(frame); err != nil {
		return err
	}
	return d.Emit(emit)
}

// End does nothing: rules hold nothing back.
func (*Decoder) End(func(*event.Event)) {}

// Scan checks a frame and borrows it until the next Scan.
func (d *Decoder) Scan(frame *event.Frame) error {
	d.name, d.isText = frame.Name, false
	d.cleaned, d.scratch = emptied(d.cleaned), emptied(d.scratch)
	err := d.picker.Pick(frame.Data)
	if !errors.Is(err, jsonscan.ErrSyntax) {
		return err
	}
	d.cleaned = jsonscan.AppendClean(d.cleaned, frame.Data, d.table.mend)
	if err = d.picker.Pick(d.cleaned); err == nil || bytes.HasPrefix(bytes.TrimSpace(frame.Data), []byte("{")) {
		return err
	}
	d.isText, d.cleaned = true, jsonscan.AppendQuoted(d.cleaned[:0], frame.Data)
	return d.picker.Pick(d.cleaned)
}

func emptied(buffer []byte) []byte {
	if cap(buffer) > keptBuffer {
		return nil
	}
	return buffer[:0]
}

// Peek returns the raw JSON at a path of the scanned frame, or nil.
func (d *Decoder) Peek(peek Peek) []byte { return d.picker.Value(int(peek)) }

func (d *Decoder) value(slot int) []byte {
	if slot != frameSlot {
		return d.picker.Value(slot)
	}
	d.quoted = jsonscan.AppendQuoted(d.quoted[:0], d.frameName())
	return d.quoted
}

func (d *Decoder) frameName() []byte {
	if len(d.name) == 0 {
		return defaultName
	}
	return d.name
}

// Emit passes the events of the scanned frame to emit.
func (d *Decoder) Emit(emit func(*event.Event)) error {
	for _, rule := range d.table.decodeRules {
		if rule.takes(d.frameName()) && (rule.takesText || !d.isText) && allHold(rule.when, d) {
			return d.apply(rule, emit)
		}
	}
	if d.isText {
		return jsonscan.ErrSyntax
	}
	name := d.picker.Value(d.table.typeSlot)
	if len(d.name) > 0 || !jsonscan.IsString(name) {
		name = d.value(frameSlot)
	}
	d.event.Reset(event.Custom).Set(event.FieldName, name).SetBool(event.FieldVerbatim, true).Set(event.FieldRule, noRule)
	d.setAll(d.table.common)
	d.set(event.FieldValue, d.picker.Value(0))
	emit(&d.event)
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

func (d *Decoder) apply(rule *decodeRule, emit func(*event.Event)) error {
	for i := range rule.emissions {
		emission := &rule.emissions[i]
		if !allHold(emission.when, d) {
			continue
		}
		if emission.action == actionDrop {
			d.table.counts.decoding.Add(1)
			continue
		}
		d.event.Reset(emission.kind).Time = 0
		d.setAll(d.table.common)
		d.setAll(emission.set)
		if emission.action == actionLift {
			d.lift()
		} else if i == 0 {
			start := len(d.scratch)
			d.scratch = d.picker.AppendRest(d.scratch, rule.cover)
			d.set(event.FieldRest, d.scratch[start:])
		}
		if field := requiredField[d.event.Kind]; field != 0 && !d.event.Has(field) {
			return fmt.Errorf("the frame has no %s for the rule at %s", field, jsonscan.Text(rule.where))
		}
		emit(d.event.Set(event.FieldRule, rule.where))
	}
	return nil
}

var requiredField = func() (byKind [256]event.Field) {
	for kind, field := range required {
		byKind[kind] = field
	}
	return byKind
}()

func (d *Decoder) setAll(setters []setter) {
	for i := range setters {
		s := &setters[i]
		if s.value.op == opRef {
			d.set(s.field, d.value(s.value.ref.slot))
			continue
		}
		start := len(d.scratch)
		d.scratch = s.value.appendTo(d.scratch, d)
		d.set(s.field, d.scratch[start:])
	}
}

// set gives a value its field's type, so that no encoder meets another, and
// takes private members out of it.
func (d *Decoder) set(field event.Field, value []byte) {
	if len(value) == 0 || jsonscan.IsNull(value) && field != event.FieldValue {
		return
	}
	if len(d.table.private) > 0 && (jsonscan.IsObject(value) || jsonscan.IsArray(value)) {
		start := len(d.scratch)
		d.scratch = jsonscan.AppendWithout(d.scratch, value, d.table.private)
		value = d.scratch[start:]
	}
	switch typ := field.Type(); {
	case typ == event.TypeString && !jsonscan.IsString(value):
		start := len(d.scratch)
		d.scratch = jsonscan.AppendQuoted(d.scratch, value)
		d.event.Set(field, d.scratch[start:])
	case typ == event.TypeBool:
		d.event.SetBool(field, truthy(value))
	case typ == event.TypeNumber && !isNumber(value), typ == event.TypeArray && !jsonscan.IsArray(value):
	case field == event.FieldChild && string(value) == `""`:
	default:
		d.event.Set(field, value)
	}
}

// extensionPrefix starts the names under which events ride an extension slot.
const extensionPrefix = "dragoman."

// lift turns a custom event named dragoman.KIND, whose value holds the
// fields, back into that kind. Any other stays custom.
func (d *Decoder) lift() {
	name, fields := d.event.Text(event.FieldName), d.event.Get(event.FieldValue)
	for _, kind := range event.Kinds() {
		if name != extensionPrefix+kind.String() || kind == event.Start || kind == event.Signal || !jsonscan.IsObject(fields) {
			continue
		}
		d.event.Reset(kind)
		d.setAll(d.table.common)
		for _, field := range kind.Fields() {
			if field != event.FieldOrigin {
				d.set(field, jsonscan.Get(fields, field.String()))
			}
		}
	}
}

var _ event.Decoder = (*Decoder)(nil)
