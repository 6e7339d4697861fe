package check

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"
)

// A shape describes JSON. Decoding into a struct cannot tell a missing field
// from null or from a wrong type, and clients treat the three differently.
type shape func(at cursor, value any)

type faultKind int

const (
	misfit faultKind = iota
	// stranger is a field or variant that the shape does not know.
	stranger
	// needlessNull is null where the field could have been left out.
	needlessNull
)

type fault struct {
	kind       faultKind
	path, text string
	missing    bool
}

// cursor is a position in the value under inspection.
type cursor struct {
	path   string
	faults *[]fault
}

func inspect(want shape, value any) []fault {
	var faults []fault
	want(cursor{faults: &faults}, value)
	return faults
}

func (c cursor) into(key string) cursor {
	c.path = strings.TrimPrefix(c.path+"."+key, ".")
	return c
}

func (c cursor) note(kind faultKind, format string, args ...any) {
	*c.faults = append(*c.faults, fault{kind: kind, path: c.path, text: fmt.Sprintf(format, args...)})
}

func (c cursor) expect(want string, value any) {
	_, missing := value.(absent)
	problem := fmt.Sprintf("expected %s to be %s, found %s", cmp.Or(c.path, "the data"), want, describe(value))
	*c.faults = append(*c.faults, fault{kind: misfit, path: c.path, text: problem, missing: missing})
}

// absent stands for a field that is not there.
type absent struct{}

func describe(value any) string {
	switch v := value.(type) {
	case absent:
		return "none"
	case nil:
		return "null"
	case string:
		return strconv.Quote(printable(v, 40))
	case []any:
		return fmt.Sprintf("an array of %d", len(v))
	case map[string]any:
		return "an object"
	}
	return printable(fmt.Sprint(value), 40)
}

func scalar[T any](want string, fits func(T) bool) shape {
	return func(at cursor, value any) {
		if typed, ok := value.(T); !ok || fits != nil && !fits(typed) {
			at.expect(want, value)
		}
	}
}

const maxSafeInteger = 1<<53 - 1

func integer(want string, least, most float64) shape {
	return scalar(want, func(n json.Number) bool {
		f, err := n.Float64()
		return err == nil && f == math.Trunc(f) && f >= least && f <= most
	})
}

var (
	text      = scalar[string]("a string", nil)
	name      = scalar("a string that is not empty", func(s string) bool { return s != "" })
	boolean   = scalar[bool]("true or false", nil)
	number    = scalar[json.Number]("a number", nil)
	anyObject = scalar[map[string]any]("an object", nil)
	natural   = integer("a whole number from 0 to 2^53", 0, maxSafeInteger)
	rfc3339   = scalar("an RFC 3339 time", func(s string) bool {
		_, err := time.Parse(time.RFC3339, s)
		return err == nil
	})
)

func anything(at cursor, value any) {
	if _, missing := value.(absent); missing {
		at.expect("present", value)
	}
}

func oneOf(words ...string) shape {
	return scalar(strings.Join(words, " or "), func(s string) bool { return slices.Contains(words, s) })
}

// optional allows a field to be left out, but not to be null.
func optional(want shape) shape {
	return func(at cursor, value any) {
		if _, missing := value.(absent); !missing {
			want(at, value)
		}
	}
}

// nullable allows a field to be left out or null.
func nullable(want shape) shape {
	return optional(func(at cursor, value any) {
		if value == nil {
			at.note(needlessNull, "expected %s to be left out, found null", at.path)
		} else {
			want(at, value)
		}
	})
}

func arrayOf(item shape) shape {
	return func(at cursor, value any) {
		items, ok := value.([]any)
		if !ok {
			at.expect("an array", value)
		}
		for i, each := range items {
			item(at.into(strconv.Itoa(i)), each)
		}
	}
}

type fields map[string]shape

// object has the fields of all the sets; a later set overrides an earlier one.
func object(sets ...fields) shape {
	known := fields{}
	for _, set := range sets {
		maps.Copy(known, set)
	}
	keys := slices.Sorted(maps.Keys(known))
	return func(at cursor, value any) {
		members, ok := value.(map[string]any)
		if !ok {
			at.expect("an object", value)
			return
		}
		for _, key := range keys {
			known[key](at.into(key), member(members, key))
		}
		for _, key := range slices.Sorted(maps.Keys(members)) {
			if known[key] == nil {
				at.into(key).note(stranger, "expected no field %s", at.into(key).path)
			}
		}
	}
}

func member(members map[string]any, key string) any {
	if value, present := members[key]; present {
		return value
	}
	return absent{}
}

// union is an object whose field tag picks the other fields.
func union(tag string, variants map[string]fields, common ...fields) shape {
	shapes := map[string]shape{}
	for word, own := range variants {
		shapes[word] = object(append(slices.Clone(common), own, fields{tag: text})...)
	}
	return func(at cursor, value any) {
		members, isObject := value.(map[string]any)
		word, isText := members[tag].(string)
		switch {
		case !isObject:
			at.expect("an object", value)
		case !isText:
			at.into(tag).expect("a string", member(members, tag))
		case shapes[word] == nil:
			at.into(tag).note(stranger, "expected a known %s, found %s", at.into(tag).path, describe(word))
		default:
			shapes[word](at, value)
		}
	}
}

// nested is an object of which only one field matters, itself an object.
func nested(key string, inner fields) shape { return object(fields{key: object(inner)}) }
