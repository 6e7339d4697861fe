package agui

import (
	"math"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/translators"
)

// Every value here is clean JSON, or nil for none.

var emptyString = []byte(`""`)

func stringAt(value []byte, name string) []byte {
	if member := translators.Get(value, name); translators.IsString(member) {
		return member
	}
	return nil
}

// parsed unwraps an object that was sent as a string.
func parsed(value []byte) []byte {
	if inner := translators.Cleaned([]byte(translators.Text(value))); translators.IsObject(inner) {
		return inner
	}
	return value
}

func object(name string, value []byte) []byte {
	if len(value) == 0 {
		return []byte("{}")
	}
	return slices.Concat([]byte(`{"`+name+`":`), value, []byte("}"))
}

// with returns a copy of base, which may be nil, with a member that it lacks.
func with(base []byte, name string, value []byte) []byte {
	if base == nil {
		return object(name, value)
	}
	return translators.AppendMerged(nil, base, object(name, value))
}

// appendMembers appends an object of the members that keep accepts. Names come without quotes.
func appendMembers(dst, from []byte, keep func(name, value []byte) bool) []byte {
	dst = append(dst, '{')
	for c := translators.Walk(from); translators.IsObject(from) && c.Next(); {
		if keep(translators.Inside(c.Key), c.Value) {
			dst = append(translators.AppendKey(dst, c.Key), c.Value...)
		}
	}
	return append(dst, '}')
}

// tokenCount is 0 for anything but a plausible count.
func tokenCount(value []byte) int64 {
	n, err := strconv.ParseFloat(string(translators.Number(value)), 64)
	if err != nil || n < 0 || n > 1e15 {
		return 0
	}
	return int64(math.Round(n))
}

// partsText joins the text parts of a content into one string.
func partsText(parts []byte) []byte {
	text := []byte(`"`)
	for _, part := range translators.Items(parts) {
		text = append(text, translators.Inside(translators.Get(part, "text"))...)
	}
	return append(text, '"')
}
