// Package jsonscan reads and splices JSON without decoding or allocating.
//
// It exists beside sonic because a spliced string must be checked: sonic
// accepts raw line breaks, bad escapes and bad UTF-8 inside strings, and any of
// them would break the framing of the stream that the string is copied into.
// A document is clean when it is valid, on one line, valid UTF-8, and free of
// raw U+0085, U+2028 and U+2029, which some SSE parsers take for line breaks.
package jsonscan

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math/bits"
	"unicode/utf8"
)

// MaxDepth is the deepest nesting that a document may have.
const MaxDepth = 256

var (
	// ErrSyntax reports a document that is not clean JSON.
	ErrSyntax = errors.New("not valid JSON")
	// ErrDepth reports nesting past [MaxDepth].
	ErrDepth = fmt.Errorf("JSON is nested deeper than %d levels", MaxDepth)
)

// The skip functions return the offset after what they skipped, or one of these.
const (
	badSyntax = -1
	tooDeep   = -2
)

// Check reports whether data is one clean JSON document.
func Check(data []byte) error {
	return verdict(data, skipValue(data, skipSpace(data, 0), 0))
}

func verdict(data []byte, end int) error {
	switch {
	case end == tooDeep:
		return ErrDepth
	case end < 0 || skipSpace(data, end) != len(data):
		return ErrSyntax
	}
	return nil
}

func skipSpace(data []byte, i int) int {
	for i < len(data) && (data[i] == ' ' || data[i] == '\t') {
		i++
	}
	return i
}

func skipValue(data []byte, i, depth int) int {
	if i >= len(data) {
		return badSyntax
	}
	switch data[i] {
	case '"':
		return skipString(data, i)
	case '{', '[':
		return skipContainer(data, i, depth)
	case 't':
		return skipWord(data, i, "true")
	case 'f':
		return skipWord(data, i, "false")
	case 'n':
		return skipWord(data, i, "null")
	}
	return skipNumber(data, i)
}

func skipContainer(data []byte, i, depth int) int {
	if depth >= MaxDepth {
		return tooDeep
	}
	closer := data[i] + 2 // in ASCII each closing bracket is two after its opener
	i = skipSpace(data, i+1)
	if i < len(data) && data[i] == closer {
		return i + 1
	}
	for {
		if closer == '}' {
			if _, i = skipKey(data, i); i < 0 {
				return i
			}
		}
		if i = skipValue(data, i, depth+1); i < 0 {
			return i
		}
		var more bool
		if i, more = skipSeparator(data, i, closer); !more {
			return i
		}
	}
}

// skipKey returns the end of the key's string and the start of its value.
func skipKey(data []byte, i int) (keyEnd, value int) {
	if i >= len(data) || data[i] != '"' {
		return 0, badSyntax
	}
	if keyEnd = skipString(data, i); keyEnd < 0 {
		return 0, keyEnd
	}
	if i = skipSpace(data, keyEnd); i >= len(data) || data[i] != ':' {
		return 0, badSyntax
	}
	return keyEnd, skipSpace(data, i+1)
}

func skipSeparator(data []byte, i int, closer byte) (next int, more bool) {
	if i = skipSpace(data, i); i < len(data) {
		switch data[i] {
		case ',':
			return skipSpace(data, i+1), true
		case closer:
			return i + 1, false
		}
	}
	return badSyntax, false
}

// plain marks the bytes that stand for themselves inside a string.
var plain = func() (table [256]bool) {
	for c := 0x20; c < utf8.RuneSelf; c++ {
		table[c] = c != '"' && c != '\\'
	}
	return table
}()

// specialBytes sets the top bit of the first of eight bytes that is not plain, and perhaps of later ones.
func specialBytes(word uint64) uint64 {
	const ones, tops = 0x0101010101010101, 0x8080808080808080
	return (word | (word - 0x20*ones) | ((word ^ '"'*ones) - ones) | ((word ^ '\\'*ones) - ones)) & tops
}

func skipString(data []byte, i int) int {
	for i++; i < len(data); {
		for i+8 <= len(data) {
			if special := specialBytes(binary.LittleEndian.Uint64(data[i:])); special != 0 {
				i += bits.TrailingZeros64(special) >> 3
				break
			}
			i += 8
		}
		if i == len(data) {
			break
		}
		switch c := data[i]; {
		case plain[c]:
			i++
		case c == '"':
			return i + 1
		case c == '\\':
			size := escapeSize(data[i:])
			if size == 0 {
				return badSyntax
			}
			i += size
		default:
			r, size := utf8.DecodeRune(data[i:])
			if needsEscape(r) || r == utf8.RuneError && size == 1 {
				return badSyntax
			}
			i += size
		}
	}
	return badSyntax
}

func needsEscape(r rune) bool {
	return r < 0x20 || r == 0x85 || r == 0x2028 || r == 0x2029
}

// escapeSize is the length of the escape that starts text, or 0 if it is bad.
func escapeSize(text []byte) int {
	if len(text) < 2 {
		return 0
	}
	switch text[1] {
	case '"', '\\', '/', 'b', 'f', 'n', 'r', 't':
		return 2
	case 'u':
		if hex4(text[2:]) >= 0 {
			return 6
		}
	}
	return 0
}

func hex4(text []byte) rune {
	if len(text) < 4 {
		return -1
	}
	var r rune
	for _, c := range text[:4] {
		switch {
		case '0' <= c && c <= '9':
			r = r<<4 | rune(c-'0')
		case 'a' <= c|0x20 && c|0x20 <= 'f':
			r = r<<4 | rune(c|0x20-'a'+10)
		default:
			return -1
		}
	}
	return r
}

func skipWord(data []byte, i int, word string) int {
	if end := i + len(word); end <= len(data) && string(data[i:end]) == word {
		return end
	}
	return badSyntax
}

func skipNumber(data []byte, i int) int {
	if data[i] == '-' {
		i++
	}
	if i < len(data) && data[i] == '0' {
		i++
	} else if i = skipDigits(data, i); i < 0 {
		return i
	}
	if i < len(data) && data[i] == '.' {
		if i = skipDigits(data, i+1); i < 0 {
			return i
		}
	}
	if i < len(data) && data[i]|0x20 == 'e' {
		if i++; i < len(data) && (data[i] == '+' || data[i] == '-') {
			i++
		}
		return skipDigits(data, i)
	}
	return i
}

func skipDigits(data []byte, start int) int {
	i := start
	for i < len(data) && '0' <= data[i] && data[i] <= '9' {
		i++
	}
	if i == start {
		return badSyntax
	}
	return i
}
