package jsonscan

import (
	"bytes"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// AppendQuoted appends text as a clean JSON string.
func AppendQuoted[T string | []byte](dst []byte, text T) []byte {
	return append(AppendEscaped(append(dst, '"'), text), '"')
}

// AppendEscaped appends text as the inside of a clean JSON string. Bad UTF-8
// becomes U+FFFD.
func AppendEscaped[T string | []byte](dst []byte, text T) []byte {
	for i := 0; i < len(text); {
		start := i
		for i < len(text) && plain[text[i]] {
			i++
		}
		dst = append(dst, text[start:i]...)
		if i < len(text) {
			var head [utf8.UTFMax]byte
			r, size := utf8.DecodeRune(head[:copy(head[:], text[i:])])
			dst = appendRune(dst, r)
			i += size
		}
	}
	return dst
}

func appendRune(dst []byte, r rune) []byte {
	const digits = "0123456789abcdef"
	switch {
	case r == '"' || r == '\\':
		return append(dst, '\\', byte(r))
	case r == '\n':
		return append(dst, `\n`...)
	case r == '\r':
		return append(dst, `\r`...)
	case r == '\t':
		return append(dst, `\t`...)
	case needsEscape(r):
		return append(dst, '\\', 'u', digits[r>>12], digits[r>>8&15], digits[r>>4&15], digits[r&15])
	}
	return utf8.AppendRune(dst, r)
}

// IsString reports whether a clean value is a string.
func IsString(value []byte) bool { return len(value) >= 2 && value[0] == '"' }

// IsNull reports whether a clean value is null or absent.
func IsNull(value []byte) bool { return len(value) == 0 || value[0] == 'n' }

// Inside is a clean string without its quotes, still escaped. For any other
// value it is nil.
func Inside(value []byte) []byte {
	if !IsString(value) {
		return nil
	}
	return value[1 : len(value)-1]
}

// Text is what a clean string says. Null is empty, and any other value is its JSON.
func Text(value []byte) string {
	switch {
	case IsNull(value):
		return ""
	case !IsString(value):
		return string(value)
	case bytes.IndexByte(value, '\\') < 0:
		return string(Inside(value))
	}
	return string(AppendUnescaped(nil, Inside(value)))
}

// AppendUnescaped appends what the inside of a clean string says. Half a
// surrogate pair becomes U+FFFD.
func AppendUnescaped(dst, inside []byte) []byte {
	for {
		i := bytes.IndexByte(inside, '\\')
		if i < 0 {
			return append(dst, inside...)
		}
		r, size := unescape(inside[i:])
		dst = utf8.AppendRune(append(dst, inside[:i]...), r)
		inside = inside[i+size:]
	}
}

func unescape(text []byte) (r rune, size int) {
	switch text[1] {
	case 'b':
		return '\b', 2
	case 'f':
		return '\f', 2
	case 'n':
		return '\n', 2
	case 'r':
		return '\r', 2
	case 't':
		return '\t', 2
	case 'u':
		r = hex4(text[2:])
		if utf16.IsSurrogate(r) && len(text) >= 12 && text[6] == '\\' && text[7] == 'u' {
			if pair := utf16.DecodeRune(r, hex4(text[8:])); pair != utf8.RuneError {
				return pair, 12
			}
		}
		return r, 6
	}
	return rune(text[1]), 2
}

// SplitSurrogate cuts the first half of a surrogate pair off the end of the
// inside of a clean string. half is empty if the string does not end in one.
func SplitSurrogate(inside []byte) (whole, half []byte) {
	i := len(inside) - len(`\ud83d`)
	if i < 0 || inside[i+1] != 'u' || !StartsEscape(inside, i) {
		return inside, nil
	}
	if r := hex4(inside[i+2:]); r < 0xd800 || r >= 0xdc00 {
		return inside, nil
	}
	return inside[:i], inside[i:]
}

// StartsEscape reports whether the byte at i is a backslash that is not itself escaped.
func StartsEscape(inside []byte, i int) bool {
	run := 0
	for ; i >= 0 && inside[i] == '\\'; i-- {
		run++
	}
	return run%2 == 1
}

// Says reports whether value is a clean string that says text.
func Says(value []byte, text string) bool {
	if len(value) == len(text)+2 { // an escape is longer than what it says
		return value[0] == '"' && string(value[1:len(value)-1]) == text && strings.IndexByte(text, '\\') < 0
	}
	rest, ok := cutPrefix(value, text)
	return ok && len(rest) == 0
}

// HasPrefix reports whether value is a clean string that starts with prefix.
func HasPrefix(value []byte, prefix string) bool {
	_, ok := cutPrefix(value, prefix)
	return ok
}

func cutPrefix(value []byte, prefix string) (rest []byte, ok bool) {
	if !IsString(value) || len(value)-2 < len(prefix) {
		return nil, false
	}
	rest = Inside(value)
	for len(prefix) > 0 {
		switch {
		case len(rest) == 0:
			return nil, false
		case rest[0] == '\\':
			r, size := unescape(rest)
			want, wantSize := utf8.DecodeRuneInString(prefix)
			if r != want {
				return nil, false
			}
			rest, prefix = rest[size:], prefix[wantSize:]
		case rest[0] == prefix[0]:
			rest, prefix = rest[1:], prefix[1:]
		default:
			return nil, false
		}
	}
	return rest, true
}

// AppendClean appends a document with line breaks between tokens turned to
// spaces, bad UTF-8 replaced, Unicode line separators escaped, and null for a
// NaN or an Infinity in an object or array. With mend, a line feed inside a
// string is escaped too. Other faults stay, for [Check] to find.
func AppendClean(dst, data []byte, mend bool) []byte {
	inString, nested := false, false
	for i := 0; i < len(data); {
		r, size := utf8.DecodeRune(data[i:])
		switch {
		case r == '"':
			inString = !inString
			dst = append(dst, '"')
		case !inString && (r == '\n' || r == '\r'):
			dst = append(dst, ' ')
		case inString && r == '\\' && i+1 < len(data):
			size = 2
			dst = append(dst, data[i:i+2]...)
		case inString && (r >= utf8.RuneSelf || mend && r == '\n'):
			dst = appendRune(dst, r)
		case !inString && nested && nonFiniteSize(data[i:]) > 0:
			dst, size = append(dst, "null"...), nonFiniteSize(data[i:])
		default:
			nested = nested || r == '{' || r == '['
			dst = append(dst, data[i:i+size]...)
		}
		i += size
	}
	return dst
}

// Cleaned returns a document in clean form, or nil if it is not JSON. The
// result may be data itself.
func Cleaned(data []byte) []byte {
	if Check(data) != nil {
		if data = AppendClean(nil, data, false); Check(data) != nil {
			return nil
		}
	}
	return bytes.Trim(data, " \t")
}
