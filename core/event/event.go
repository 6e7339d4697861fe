// Package event is the model that every dialect decodes into and encodes from.
//
// An event's values are raw JSON that has been checked: valid, on one line and
// valid UTF-8. Strings stay escaped, so that a delta is copied from the agent's
// socket to the client's without being decoded and without allocation.
package event

import (
	"bytes"
	"math"
	"strconv"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Event is one thing that happened in a run. An event that is passed to a
// function is borrowed, values included: the callee may change its fields but
// not the bytes of their values, and must [Event.Clone] it to keep it.
type Event struct {
	Kind Kind
	// Time is in Unix milliseconds. It never falls within a log. A decoder may leave it 0.
	Time   int64
	values []value
}

type value struct {
	field Field
	raw   []byte
}

var rawTrue, rawFalse = []byte("true"), []byte("false")

// New returns an event without fields. On the path of a delta, keep one Event
// and [Event.Reset] it instead.
func New(kind Kind) *Event { return &Event{Kind: kind} }

// Reset removes all fields and sets the kind. It keeps the time.
func (e *Event) Reset(kind Kind) *Event {
	clear(e.values)
	e.Kind, e.values = kind, e.values[:0]
	return e
}

// Get returns a field's raw JSON, or nil.
func (e *Event) Get(field Field) []byte {
	for i := range e.values {
		if e.values[i].field == field {
			return e.values[i].raw
		}
	}
	return nil
}

// Has reports whether a field is set.
func (e *Event) Has(field Field) bool { return e.Get(field) != nil }

// Set borrows raw, which must be checked JSON of the field's type. An empty
// raw removes the field.
func (e *Event) Set(field Field, raw []byte) *Event {
	for i := range e.values {
		if e.values[i].field != field {
			continue
		}
		if len(raw) == 0 {
			e.values = append(e.values[:i], e.values[i+1:]...)
		} else {
			e.values[i].raw = raw
		}
		return e
	}
	if len(raw) > 0 {
		e.values = append(e.values, value{field, raw})
	}
	return e
}

// SetJSON sets a field to JSON from any source. What is not JSON removes the field.
func (e *Event) SetJSON(field Field, data []byte) *Event {
	return e.Set(field, jsonscan.Cleaned(data))
}

// SetString sets a field to text, and allocates. Empty text removes the field.
func (e *Event) SetString(field Field, text string) *Event {
	if text == "" {
		return e.Set(field, nil)
	}
	return e.Set(field, jsonscan.AppendQuoted(make([]byte, 0, len(text)+2), text))
}

// SetInt sets a field to a number, and allocates.
func (e *Event) SetInt(field Field, n int64) *Event {
	return e.Set(field, strconv.AppendInt(nil, n, 10))
}

// SetBool sets a field to true or false.
func (e *Event) SetBool(field Field, truth bool) *Event {
	if truth {
		return e.Set(field, rawTrue)
	}
	return e.Set(field, rawFalse)
}

// Text decodes a string field, and allocates. A field of another type gives its JSON.
func (e *Event) Text(field Field) string { return jsonscan.Text(e.Get(field)) }

// Is reports whether a field is the string text.
func (e *Event) Is(field Field, text string) bool { return jsonscan.Says(e.Get(field), text) }

// Bool reports whether a field is true.
func (e *Event) Bool(field Field) bool { return bytes.Equal(e.Get(field), rawTrue) }

// Int is a number field, rounded, or 0.
func (e *Event) Int(field Field) int64 {
	raw := e.Get(field)
	if raw == nil {
		return 0
	}
	n, err := strconv.ParseFloat(string(raw), 64)
	if err != nil || math.Abs(n) > 1<<53 {
		return 0
	}
	return int64(math.Round(n))
}

// Len is the number of fields that are set.
func (e *Event) Len() int { return len(e.values) }

// At returns the field at an index below [Event.Len].
func (e *Event) At(i int) (Field, []byte) { return e.values[i].field, e.values[i].raw }

// Borrow makes e the same as other, sharing its values.
func (e *Event) Borrow(other *Event) *Event {
	e.Kind, e.Time, e.values = other.Kind, other.Time, append(e.values[:0], other.values...)
	return e
}

// Clone returns a copy that owns its values.
func (e *Event) Clone() *Event {
	clone := new(Event).Borrow(e)
	for i := range clone.values {
		clone.values[i].raw = bytes.Clone(clone.values[i].raw)
	}
	return clone
}

// AppendJSON appends the fields as an object, without rule, rest and origin,
// which mean nothing outside this proxy.
func (e *Event) AppendJSON(dst []byte) []byte {
	dst = append(dst, '{')
	for _, v := range e.values {
		if v.field == FieldRule || v.field == FieldRest || v.field == FieldOrigin {
			continue
		}
		if dst[len(dst)-1] != '{' {
			dst = append(dst, ',')
		}
		dst = append(append(jsonscan.AppendQuoted(dst, v.field.String()), ':'), v.raw...)
	}
	return append(dst, '}')
}

// String shows the kind and the fields.
func (e *Event) String() string { return string(e.AppendJSON([]byte(e.Kind.String() + " "))) }
