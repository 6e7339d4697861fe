// Package translators is the kit for turning frames into events and back. An
// event's values are raw JSON, and these functions read and splice such values
// without decoding them. Only [Text], [Cleaned], [Items], [Array] and
// [DigestOf] may allocate.
//
// A value is clean when it is valid JSON on one line, valid UTF-8, and free of
// raw U+0085, U+2028 and U+2029, which some SSE parsers take for line breaks.
// Events hold only clean values. Pass JSON from elsewhere through [Cleaned].
package translators

import (
	"bytes"
	"slices"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// ErrDepth reports JSON that is nested too deeply.
var ErrDepth = jsonscan.ErrDepth

// Check reports whether data is one clean JSON document.
func Check(data []byte) error { return jsonscan.Check(data) }

// Cleaned returns a document in clean form, or nil if it is not JSON. The result may be data itself.
func Cleaned(data []byte) []byte { return jsonscan.Cleaned(data) }

// Get follows a path of member names and array indexes into a clean value. It
// returns nil where the path leads nowhere.
func Get(value []byte, path ...string) []byte { return jsonscan.Get(value, path...) }

// Cursor walks an object or an array. After each Next that returns true, Key
// is the member's name as a JSON string (nil in an array), and Value its value.
type Cursor = jsonscan.Cursor

// Walk starts a cursor. A value that is no container has nothing to walk.
func Walk(container []byte) Cursor { return jsonscan.Walk(container) }

// Text is what a clean string says. Null is empty, and any other value is its JSON.
func Text(value []byte) string { return jsonscan.Text(value) }

// Says reports whether value is a clean string that says text.
func Says(value []byte, text string) bool { return jsonscan.Says(value, text) }

// HasPrefix reports whether value is a clean string that starts with prefix.
func HasPrefix(value []byte, prefix string) bool { return jsonscan.HasPrefix(value, prefix) }

// Inside is a clean string without its quotes, still escaped. For any other value it is nil.
func Inside(value []byte) []byte { return jsonscan.Inside(value) }

// Number returns a clean value if it is a number, the number that it holds if it is a string, and otherwise nil.
func Number(value []byte) []byte { return jsonscan.Number(value) }

// Filled returns a clean value if it is a string that is not empty, and otherwise nil.
func Filled(value []byte) []byte {
	if len(Inside(value)) == 0 {
		return nil
	}
	return value
}

// Items returns the items of a clean array. Any other value has none.
func Items(array []byte) (items [][]byte) {
	for c := Walk(array); IsArray(array) && c.Next(); {
		items = append(items, c.Value)
	}
	return items
}

// Array returns an array of clean values.
func Array(items [][]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(items, []byte(",")), []byte("]"))
}

// IsString reports whether a clean value is a string.
func IsString(value []byte) bool { return jsonscan.IsString(value) }

// IsObject reports whether a clean value is an object.
func IsObject(value []byte) bool { return jsonscan.IsObject(value) }

// IsArray reports whether a clean value is an array.
func IsArray(value []byte) bool { return jsonscan.IsArray(value) }

// IsNull reports whether a clean value is null or absent.
func IsNull(value []byte) bool { return jsonscan.IsNull(value) }

// AppendQuoted appends text as a clean JSON string.
func AppendQuoted[T string | []byte](dst []byte, text T) []byte {
	return jsonscan.AppendQuoted(dst, text)
}

// AppendEscaped appends text as the inside of a clean JSON string.
func AppendEscaped[T string | []byte](dst []byte, text T) []byte {
	return jsonscan.AppendEscaped(dst, text)
}

// AppendUnescaped appends what the inside of a clean string says.
func AppendUnescaped(dst, inside []byte) []byte { return jsonscan.AppendUnescaped(dst, inside) }

// AppendClean appends a document with line breaks between tokens turned to
// spaces, bad UTF-8 replaced, and null for NaN and Infinity. With mend, a line
// feed inside a string is escaped too. Other faults stay, for [Check] to find.
func AppendClean(dst, data []byte, mend bool) []byte { return jsonscan.AppendClean(dst, data, mend) }

// AppendKey appends a member's quoted name and colon to an open object, after a comma if one is due.
func AppendKey(dst, key []byte) []byte { return jsonscan.AppendKey(dst, key) }

// AppendMerged appends base with the members that only extra has, at any depth where both are objects.
func AppendMerged(dst, base, extra []byte) []byte { return jsonscan.AppendMerged(dst, base, extra) }

// AppendWithout appends a clean value without the members of the given names, at any depth.
func AppendWithout(dst, value []byte, names []string) []byte {
	return jsonscan.AppendWithout(dst, value, names)
}

// Digest stands for a text that arrives in pieces and is not kept. Add takes
// plain text and AddString a clean string; Begins compares it with a text's start.
type Digest = jsonscan.Digest

// DigestOf returns the digest of a whole text.
func DigestOf(text string) Digest { return jsonscan.DigestOf(text) }
