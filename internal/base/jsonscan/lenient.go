package jsonscan

import (
	"bytes"
	"unicode/utf16"
)

// Number returns a clean value if it is a number, the number that it holds if it is a string, and otherwise nil.
func Number(value []byte) []byte {
	if IsString(value) {
		value = bytes.Trim(Inside(value), " ")
	}
	if len(value) == 0 || skipNumber(value, 0) != len(value) {
		return nil
	}
	return value
}

// nonFiniteSize is the length of the NaN or Infinity that text starts with, as Python writes them, or 0.
func nonFiniteSize(text []byte) int {
	for _, word := range [...]string{"NaN", "-NaN", "Infinity", "-Infinity", "+Infinity"} {
		if end := skipWord(text, 0, word); end > 0 {
			return end
		}
	}
	return 0
}

// WellFormed returns a clean value with U+FFFD in place of each half of a
// surrogate pair that stands alone, which strict parsers refuse. It copies the
// value only if there is one.
func WellFormed(value []byte) (mended []byte, changed bool) {
	for i := 0; ; {
		skipped := bytes.IndexByte(value[i:], '\\')
		if skipped < 0 {
			return value, changed
		}
		i += skipped
		r, size := unescape(value[i:])
		if utf16.IsSurrogate(r) {
			if !changed {
				value, changed = bytes.Clone(value), true
			}
			copy(value[i:], `\ufffd`)
		}
		i += size
	}
}
