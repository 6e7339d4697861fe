// Package sse reads and writes server-sent events, and recordings of them in
// SSE or JSONL form. Reading an event allocates nothing.
package sse

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

// fieldAllowance lets a line that is not data be longer than a tiny limit.
const fieldAllowance = 1 << 10

// Reader splits a stream into frames. It is not goroutine-safe.
type Reader struct {
	source    io.Reader
	limit     int
	lines     lines
	recording *recording // nil for a live stream
	err       error
	line      int
	// ahead is true while a whole frame waits for Next.
	ahead bool

	// The frame being gathered.
	firstLine int
	name, id  []byte
	data      []byte // a part of the buffer, or joined
	hasData   bool
	isJoined  bool
	joined    []byte
}

// NewReader reads events from r whose data is at most limit bytes long; zero
// means defaults.EventSize. It calls r.Read only when it holds no complete frame.
func NewReader(r io.Reader, limit int) *Reader {
	if limit <= 0 {
		limit = defaults.EventSize
	}
	return &Reader{source: r, limit: limit}
}

// Line returns the number of the line on which the last frame began, or after
// an error the line at fault. The first line is 1.
func (r *Reader) Line() int { return r.line }

// Next reads one frame, whose slices are valid until the next call. Its ID is
// its own, never an earlier frame's. As in a browser, an event without a data
// line is skipped. The last error is io.EOF, ErrCut, a *TooLargeError or the
// source's, and every later call repeats it.
func (r *Reader) Next(frame *event.Frame) error {
	if err := r.Await(); err != nil {
		return err
	}
	r.line, r.ahead = r.firstLine, false
	*frame = event.Frame{Name: r.name, ID: r.id, Data: r.data}
	if r.recording != nil {
		r.recording.normalizer(frame)
	}
	r.reset()
	return nil
}

// Await reads until Next has a frame to return, and ends the last frame's
// validity. Its errors are those of Next. After [rawio.ErrLater] either may be called again.
func (r *Reader) Await() error {
	if r.err != nil || r.ahead {
		return r.err
	}
	err := r.gather()
	if r.ahead = err == nil; r.ahead || rawio.IsLater(err) {
		return err
	}
	r.err = err
	if r.firstLine > 0 {
		r.line = r.firstLine
	} else if !errors.Is(err, io.EOF) {
		r.line = r.lines.count + 1
	}
	return err
}

func (r *Reader) reset() {
	r.name, r.id, r.data = r.name[:0], r.id[:0], nil
	r.firstLine, r.hasData, r.isJoined = 0, false, false
}

// gather reads lines until a frame is complete.
func (r *Reader) gather() error {
	for {
		line, ok := r.lines.next()
		if !ok {
			switch err := r.fill(); {
			case err == nil:
				continue
			case !rawio.IsLater(err) && errors.Is(err, io.EOF):
				return r.finish()
			default:
				return err
			}
		}
		if complete, err := r.take(line); complete || err != nil {
			return err
		}
	}
}

func (r *Reader) fill() error {
	if r.overflows(r.lines.partial()) {
		return &TooLargeError{Limit: r.limit}
	}
	if r.hasData {
		r.detach()
	} else if cap(r.joined) > readbuf.IdleSize/2 && !r.lines.Busy() {
		r.joined = nil
	}
	return r.lines.Fill(r.source)
}

// overflows reports whether line, whole or begun, takes the frame past the limit.
func (r *Reader) overflows(line []byte) bool {
	if len(r.data)+len(line) < r.limit {
		return false
	}
	field, value := splitField(line)
	switch {
	case string(field) != "data":
		return len(line)-fieldAllowance > r.limit
	case len(line) == len(field):
		return false // may yet become another field's name
	case r.hasData:
		return len(r.data)+1+len(value) > r.limit
	}
	return len(value) > r.limit
}

// take adds a line to the frame and reports whether that completes it.
func (r *Reader) take(line []byte) (complete bool, err error) {
	if r.overflows(line) {
		return false, r.tooLarge()
	}
	if r.recording != nil {
		line = trimLineStart(line)
		if r.recording.isJSONL(line) {
			return r.takeJSONL(line)
		}
	}
	if len(line) == 0 {
		if !r.hasData {
			r.reset()
		}
		return r.hasData, nil
	}
	if !r.setField(splitField(line)) {
		r.recording.noteForeign(line, r.lines.count)
		return false, nil
	}
	if r.firstLine == 0 {
		r.firstLine = r.lines.count
	}
	if len(r.data) > r.limit {
		return false, r.tooLarge()
	}
	return false, nil
}

// tooLarge blames the frame that the line just taken belongs to.
func (r *Reader) tooLarge() error {
	if r.firstLine == 0 {
		r.firstLine = r.lines.count
	}
	return &TooLargeError{Limit: r.limit}
}

func splitField(line []byte) (field, value []byte) {
	colon := bytes.IndexByte(line, ':')
	if colon < 0 {
		return line, nil
	}
	field, value = line[:colon], line[colon+1:]
	if len(value) > 0 && value[0] == ' ' {
		value = value[1:]
	}
	return field, value
}

// setField reports whether the field is one that a frame carries.
func (r *Reader) setField(field, value []byte) bool {
	switch string(field) {
	case "data":
		if !r.hasData {
			r.data, r.hasData = value, true
			break
		}
		r.detach()
		r.joined = append(append(r.joined, '\n'), value...)
		r.data = r.joined
	case "error": // llama.cpp reports a failure on a line of this name
		r.name, r.hasData, r.isJoined = append(r.name[:0], field...), false, false
		return r.setField([]byte("data"), value)
	case "event":
		r.name = append(r.name[:0], value...)
	case "id":
		if bytes.IndexByte(value, 0) < 0 {
			r.id = append(r.id[:0], value...)
		}
	default:
		return false
	}
	return true
}

// detach moves the data out of the buffer, to extend it or to outlive a read.
func (r *Reader) detach() {
	if !r.isJoined {
		r.joined = append(r.joined[:0], r.data...)
		r.data, r.isJoined = r.joined, true
	}
}

// finish decides about what is left at the end of the input. A frame that lacks
// only its line ends is complete.
func (r *Reader) finish() error {
	last := r.lines.partial()
	r.lines.consume(len(r.lines.Bytes()))
	unended := len(bytes.TrimSpace(last)) > 0 && last[0] != ':'
	if unended {
		r.lines.count++
		if _, err := r.take(last); err != nil {
			return err
		}
		r.lines.count--
	}
	switch {
	case r.hasData && unended && looksCut(r.data):
		return ErrCut
	case r.hasData:
		return nil
	}
	if err := r.recording.foreignError(); err != nil {
		r.firstLine = r.recording.foreignLine
		return err
	}
	if unended && !bytes.HasPrefix(last, []byte("retry:")) {
		return ErrCut
	}
	return io.EOF
}

// looksCut reports data that is empty, or begins as JSON and is not. Plain text
// gives no sign either way.
func looksCut(data []byte) bool {
	data = bytes.TrimSpace(data)
	if len(data) == 0 {
		return true
	}
	opensJSON := data[0] == '{' || data[0] == '"' || data[0] == '[' && string(data) != "[DONE]"
	return opensJSON && !json.Valid(data)
}
