// Package textfile reads text as editors and shells save it: with a byte-order
// mark, in UTF-16, or with any kind of line end.
package textfile

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
)

// Read returns the file at path as Decode does. Errors name the path.
func Read(path string) ([]byte, error) {
	raw, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := Decode(raw)
	if bad, ok := errors.AsType[*EncodingError](err); ok {
		bad.File = path
		return nil, bad
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// Decode returns a whole file as UTF-8 with LF line ends and no byte-order
// mark. A legacy code page is an *EncodingError: nothing in the file says
// which one it is, and a wrong guess would silently change a password.
func Decode(raw []byte) ([]byte, error) {
	text, err := io.ReadAll(NewReader(bytes.NewReader(raw)))
	if err != nil {
		return nil, err
	}
	text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	text = bytes.ReplaceAll(text, []byte("\r"), []byte("\n"))
	line := 1
	for rest := text; len(rest) > 0; {
		char, size := utf8.DecodeRune(rest)
		if char == 0 || char == utf8.RuneError && size == 1 {
			return nil, &EncodingError{Line: line, Byte: rest[0]}
		}
		if char == '\n' {
			line++
		}
		rest = rest[size:]
	}
	return text, nil
}

// EncodingError reports the first byte of a file that is not text in UTF-8.
type EncodingError struct {
	File string // empty for text that came from no file
	Line int
	Byte byte
}

func (e *EncodingError) Error() string {
	if e.File == "" {
		return fmt.Sprintf("line %d: %s", e.Line, e.Cause())
	}
	return fmt.Sprintf("%s:%d: %s", e.File, e.Line, e.Cause())
}

// Cause is the message without its line number.
func (e *EncodingError) Cause() string {
	if e.Byte == 0 {
		return "a NUL byte is not text; save the file with the UTF-8 encoding"
	}
	return fmt.Sprintf("byte 0x%02X is not UTF-8 (it is %q in Windows-1252); save the file with the UTF-8 encoding",
		e.Byte, charmap.Windows1252.DecodeByte(e.Byte))
}

// AppendRepaired appends text to dst, reading each byte that is not UTF-8 as
// Windows-1252. It suits prose, where a likely letter beats a refusal.
func AppendRepaired(dst, text []byte) []byte {
	for len(text) > 0 {
		char, size := utf8.DecodeRune(text)
		if char == utf8.RuneError && size == 1 {
			char = charmap.Windows1252.DecodeByte(text[0])
		}
		dst = utf8.AppendRune(dst, char)
		text = text[size:]
	}
	return dst
}
