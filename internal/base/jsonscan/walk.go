package jsonscan

import (
	"bytes"
	"strconv"
)

// Cursor walks the members of a clean object or the items of a clean array.
type Cursor struct {
	// Key is the member's name as a JSON string, and nil in an array.
	Key   []byte
	Value []byte
	data  []byte
	next  int
}

// Walk starts a cursor. A value that is no container has nothing to walk.
func Walk(container []byte) Cursor {
	if !IsObject(container) && !IsArray(container) {
		return Cursor{}
	}
	return Cursor{data: container, next: skipSpace(container, 1)}
}

// IsObject reports whether a clean value is an object.
func IsObject(value []byte) bool { return len(value) >= 2 && value[0] == '{' }

// IsArray reports whether a clean value is an array.
func IsArray(value []byte) bool { return len(value) >= 2 && value[0] == '[' }

// Next moves to the next member or item, and reports whether there is one.
func (c *Cursor) Next() bool {
	start := c.next
	if start <= 0 || start >= len(c.data)-1 {
		return false
	}
	if c.data[0] == '{' {
		keyEnd, value := skipKey(c.data, start)
		if value < 0 {
			return false
		}
		c.Key, start = c.data[start:keyEnd], value
	}
	end := skipValue(c.data, start, 0)
	if end < 0 {
		return false
	}
	c.Value = c.data[start:end]
	c.next, _ = skipSeparator(c.data, end, c.data[0]+2)
	return true
}

// Get follows a path of member names and array indexes into a clean value.
// It returns nil where the path leads nowhere.
func Get(value []byte, path ...string) []byte {
	for _, segment := range path {
		index := -1
		if IsArray(value) {
			index = arrayIndex(segment)
		}
		cursor := Walk(value)
		value = nil
		for i := 0; value == nil && cursor.Next(); i++ {
			if i == index || Says(cursor.Key, segment) {
				value = cursor.Value
			}
		}
	}
	return value
}

func arrayIndex(segment string) int {
	if skipDigits([]byte(segment), 0) != len(segment) {
		return -1
	}
	index, err := strconv.Atoi(segment)
	if err != nil {
		return -1
	}
	return index
}

func member(object, key []byte) []byte {
	for cursor := Walk(object); cursor.Next(); {
		if bytes.Equal(cursor.Key, key) {
			return cursor.Value
		}
	}
	return nil
}

// AppendKey appends a member's quoted name and colon to an open object, after
// a comma if one is due.
func AppendKey(dst, key []byte) []byte {
	return append(append(appendComma(dst), key...), ':')
}

func appendComma(dst []byte) []byte {
	if last := dst[len(dst)-1]; last != '{' && last != '[' {
		return append(dst, ',')
	}
	return dst
}

// AppendMerged appends base with the members that only extra has, at any depth
// where both are objects.
func AppendMerged(dst, base, extra []byte) []byte {
	if !IsObject(base) || !IsObject(extra) {
		return append(dst, base...)
	}
	dst = append(dst, '{')
	for own := Walk(base); own.Next(); {
		dst = AppendMerged(AppendKey(dst, own.Key), own.Value, member(extra, own.Key))
	}
	for other := Walk(extra); other.Next(); {
		if member(base, other.Key) == nil {
			dst = append(AppendKey(dst, other.Key), other.Value...)
		}
	}
	return append(dst, '}')
}

// AppendWithout appends a clean value without the members of the given names,
// at any depth.
func AppendWithout(dst, value []byte, names []string) []byte {
	if !IsObject(value) && !IsArray(value) {
		return append(dst, value...)
	}
	dst = append(dst, value[0])
members:
	for cursor := Walk(value); cursor.Next(); {
		for _, name := range names {
			if Says(cursor.Key, name) {
				continue members
			}
		}
		if cursor.Key == nil {
			dst = appendComma(dst)
		} else {
			dst = AppendKey(dst, cursor.Key)
		}
		dst = AppendWithout(dst, cursor.Value, names)
	}
	return append(dst, value[0]+2)
}
