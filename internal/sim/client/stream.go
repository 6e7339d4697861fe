package client

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/bytedance/sonic"
)

// Frame is one message of a stream. Its slices are valid until the next is read.
type Frame struct{ ID, Name, Data []byte }

// Stream is one run as a client sees it. Close it, or read it to its end.
type Stream struct {
	Run Run
	// Header and Body are those of an SSE response. Read either Body or the frames.
	Header http.Header
	Body   io.Reader

	from source
	read func(Frame) ([]byte, error)
}

type source interface {
	next() (Frame, error)
	io.Closer
}

// BadEnding is a run that failed or was cancelled, with the frame that said so.
type BadEnding struct{ Frame string }

func (e *BadEnding) Error() string { return fmt.Sprintf("the run ended badly: %.600s", e.Frame) }

func badEnding(frame Frame) error { return &BadEnding{string(frame.Data)} }

// Next returns a frame and the text that it adds to the answer, still escaped.
// The error is io.EOF for a good ending, a [BadEnding], or a broken stream's.
func (s *Stream) Next() (frame Frame, text []byte, err error) {
	if frame, err = s.from.next(); err != nil {
		if errors.Is(err, io.EOF) {
			err = io.ErrUnexpectedEOF
		}
		return frame, nil, fmt.Errorf("the stream broke before its ending: %w", err)
	}
	text, err = s.read(frame)
	return frame, text, err
}

// Read passes each delta's text, still escaped, to see, and closes the stream. It returns nil after a good ending.
func (s *Stream) Read(see func(text []byte) error) error {
	defer s.Close()
	for {
		_, text, err := s.Next()
		if len(text) > 0 {
			err = see(text)
		}
		if errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
	}
}

// Answer is [Stream.Read] that gathers the text.
func (s *Stream) Answer() (string, error) {
	var answer []byte
	err := s.Read(func(text []byte) error { answer = append(answer, text...); return nil })
	return unescape(answer), err
}

// Close hangs up. It may be called while another goroutine reads.
func (s *Stream) Close() { _ = s.from.Close() }

// unescape decodes the inside of a JSON string. What does not decode stays as it is.
func unescape(inside []byte) string {
	text := string(inside)
	if bytes.IndexByte(inside, '\\') >= 0 {
		_ = sonic.UnmarshalString(`"`+text+`"`, &text)
	}
	return text
}

// Member returns, still escaped, the first string at any depth of a JSON text whose key is quotedName.
func Member(json []byte, quotedName string) []byte {
	for {
		_, rest, found := bytes.Cut(json, []byte(quotedName))
		if !found {
			return nil
		}
		json = rest
		rest, isKey := bytes.CutPrefix(rest, []byte{':'})
		value, isString := bytes.CutPrefix(bytes.TrimLeft(rest, " "), []byte{'"'})
		for i := 0; isKey && isString && i < len(value); i++ {
			switch value[i] {
			case '\\':
				i++
			case '"':
				return value[:i]
			}
		}
	}
}
