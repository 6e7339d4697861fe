package agui

import (
	"bytes"
	"math"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/internal/jsonscan"
)

// Every value here is clean JSON, or nil for none.

var emptyString = []byte(`""`)

// filled returns a string that is not empty, and nil for anything else.
func filled(value []byte) []byte {
	if len(jsonscan.Inside(value)) == 0 {
		return nil
	}
	return value
}

func stringAt(value []byte, name string) []byte {
	if member := jsonscan.Get(value, name); jsonscan.IsString(member) {
		return member
	}
	return nil
}

// parsed unwraps an object that was sent as a string.
func parsed(value []byte) []byte {
	if inner := jsonscan.Cleaned([]byte(jsonscan.Text(value))); jsonscan.IsObject(inner) {
		return inner
	}
	return value
}

func items(list []byte) [][]byte {
	var all [][]byte
	for c := jsonscan.Walk(list); jsonscan.IsArray(list) && c.Next(); {
		all = append(all, c.Value)
	}
	return all
}

func array(values [][]byte) []byte {
	return slices.Concat([]byte("["), bytes.Join(values, []byte(",")), []byte("]"))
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
	return jsonscan.AppendMerged(nil, base, object(name, value))
}

// appendMembers appends an object of the members that keep accepts. Names come without quotes.
func appendMembers(dst, from []byte, keep func(name, value []byte) bool) []byte {
	dst = append(dst, '{')
	for c := jsonscan.Walk(from); jsonscan.IsObject(from) && c.Next(); {
		if keep(jsonscan.Inside(c.Key), c.Value) {
			dst = append(jsonscan.AppendKey(dst, c.Key), c.Value...)
		}
	}
	return append(dst, '}')
}

// tokenCount is 0 for anything but a plausible count.
func tokenCount(value []byte) int64 {
	n, err := strconv.ParseFloat(string(value), 64)
	if err != nil || n < 0 || n > 1e15 {
		return 0
	}
	return int64(math.Round(n))
}

// partsText joins the text parts of a content into one string.
func partsText(parts []byte) []byte {
	text := []byte(`"`)
	for _, part := range items(parts) {
		text = append(text, jsonscan.Inside(jsonscan.Get(part, "text"))...)
	}
	return append(text, '"')
}
