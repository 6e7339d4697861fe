package framing

import (
	"bytes"
	"errors"
	"io"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// values makes a frame of each JSON object or array as soon as it closes, and of
// any other line. It looks at each byte once, and leaves checking to the decoder.
type values struct {
	source io.Reader
	buffer readbuf.Buffer
	limit  int
	// whole makes one frame of all the input.
	whole bool
	// byLine ends a frame at a line feed too, so that a broken line spoils no other.
	byLine bool
	// opensList makes frames of the items of an array that comes first.
	opensList, inList bool

	// The frame being gathered, which starts the buffer.
	size, depth       int
	inString, escaped bool
	ahead             bool

	lineFeeds, line int
	err             error
}

func (v *values) Line() int { return v.line }

func (v *values) Next(frame *event.Frame) error {
	if err := v.Await(); err != nil {
		return err
	}
	data := v.buffer.Bytes()[:v.size]
	breaks := bytes.Count(data, []byte{'\n'})
	v.byLine = v.byLine || breaks == 0 && !v.inList && v.size > len("{}")
	v.buffer.Discard(v.size)
	v.lineFeeds, v.size, v.depth, v.inString, v.escaped, v.ahead = v.lineFeeds+breaks, 0, 0, false, false, false
	*frame = event.Frame{Data: bytes.TrimRight(data, whitespace)}
	return nil
}

func (v *values) Await() error {
	for v.err == nil && !v.ahead {
		if v.size == 0 {
			v.skipGap()
		}
		if v.ahead = v.scan(); v.size > v.limit {
			v.err = &sse.TooLargeError{Limit: v.limit}
		} else if !v.ahead {
			switch err := v.buffer.Fill(v.source); {
			case rawio.IsLater(err):
				return err
			case errors.Is(err, io.EOF):
				v.finish()
			default:
				v.err = err
			}
		}
	}
	return v.err
}

// skipGap consumes what lies between frames.
func (v *values) skipGap() {
	for held := v.buffer.Bytes(); len(held) > 0; held = v.buffer.Bytes() {
		switch c := held[0]; {
		case c == '\n':
			v.lineFeeds++
		case c == ' ', c == '\t', c == '\r', c == '\x1E', c == ',' && v.inList:
		case bytes.IndexByte(byteOrderMark, c) >= 0: // no JSON starts with one of these
		case c == '[' && v.opensList:
			v.opensList, v.inList, v.byLine = false, true, false
		case c == ']' && v.inList:
			v.opensList, v.inList = true, false
		default:
			v.opensList, v.line = false, v.lineFeeds+1
			return
		}
		v.buffer.Discard(1)
	}
}

// scan goes on through the frame, and reports whether it has found its end.
func (v *values) scan() bool {
	held := v.buffer.Bytes()
	if v.whole || len(held) == 0 {
		v.size = len(held)
		return false
	}
	bracketed := held[0] == '{' || held[0] == '['
	for i := v.size; i < len(held); i++ {
		switch c := held[i]; {
		case c == '\n' && (v.byLine || !bracketed), v.inList && !bracketed && !v.inString && (c == ',' || c == ']'):
			v.size = i
			return true
		case v.escaped:
			v.escaped = false
		case c == '"':
			v.inString = !v.inString
		case v.inString:
			v.escaped = c == '\\'
		case c == '{' || c == '[':
			v.depth++
		case c == '}' || c == ']':
			if v.depth--; v.depth == 0 && bracketed {
				v.size = i + 1
				return true
			}
		}
	}
	v.size = len(held)
	return false
}

// finish decides about what is left at the end of the input.
func (v *values) finish() {
	switch {
	case v.inList, v.depth > 0:
		v.err = sse.ErrCut
	case v.size == 0:
		v.err = io.EOF
	default:
		v.ahead = true
	}
}
