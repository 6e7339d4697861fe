package sse

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"unicode/utf8"
	"unsafe"

	"github.com/bytedance/sonic"
	"github.com/bytedance/sonic/decoder"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/textfile"
)

// ErrNotRecording reports a file that holds text and not a single event.
var ErrNotRecording = errors.New("the input is neither SSE (data: lines) nor JSONL (one JSON object a line)")

// NewRecordingReader reads a file of SSE or JSONL, gzipped or not, in any
// encoding that textfile knows. Bytes that are not UTF-8 are read as
// Windows-1252. A JSONL line is a bare payload, or a wrapper with the keys
// "event", "data", optionally "id", and no others.
func NewRecordingReader(r io.Reader, limit int) *Reader {
	reader := NewReader(Unpacked(r), limit)
	reader.recording = &recording{}
	return reader
}

// Unpacked reads a file as UTF-8, whatever its encoding and whether or not it is gzipped.
func Unpacked(file io.Reader) io.Reader { return textfile.NewReader(&unzipper{source: file}) }

// recording is the extra state of a Reader of a file.
type recording struct {
	decided, jsonl bool
	foreignLine    int // the first line that belongs to neither format
	Restorer
}

// Restorer turns saved JSON values back into frames. Its zero value is ready.
type Restorer struct {
	repaired, name, id, text []byte
	decoder                  *decoder.Decoder
	wrapper                  wrapper
}

// Restore repairs a frame's encoding and, if asked, opens its wrapper. The frame is valid until the next call.
func (c *Restorer) Restore(frame *event.Frame, wrappers bool) {
	c.normalizer(frame)
	if wrappers {
		c.unwrap(frame)
	}
}

type wrapper struct {
	Event sonic.NoCopyRawMessage `json:"event"`
	ID    sonic.NoCopyRawMessage `json:"id"`
	Data  sonic.NoCopyRawMessage `json:"data"`
}

// trimLineStart drops indentation, and the mark of a file that was appended to another.
func trimLineStart(line []byte) []byte {
	return bytes.TrimLeft(bytes.TrimPrefix(line, byteOrderMark), " \t")
}

// isJSONL lets the first line that looks like either format decide.
func (c *recording) isJSONL(line []byte) bool {
	if !c.decided && len(line) > 0 {
		field, _ := splitField(line)
		c.jsonl = line[0] == '{'
		c.decided = c.jsonl || string(field) == "data" || string(field) == "event"
	}
	return c.jsonl
}

func (c *recording) noteForeign(line []byte, number int) {
	if c != nil && c.foreignLine == 0 && line[0] != ':' && !bytes.HasPrefix(line, []byte("retry:")) {
		c.foreignLine = number
	}
}

func (c *recording) foreignError() error {
	if c == nil || c.decided || c.foreignLine == 0 {
		return nil
	}
	return ErrNotRecording
}

// normalizer undoes what an editor may have done to a frame.
func (c *Restorer) normalizer(frame *event.Frame) {
	frame.Name, frame.ID = bytes.TrimSpace(frame.Name), bytes.TrimSpace(frame.ID)
	if !utf8.Valid(frame.Data) {
		c.repaired = textfile.AppendRepaired(c.repaired[:0], frame.Data)
		frame.Data = c.repaired
	}
}

// takeJSONL makes a frame of one line. A line that is not JSON is a frame too,
// so that its consumer reports it like any malformed payload.
func (r *Reader) takeJSONL(line []byte) (complete bool, err error) {
	line = bytes.TrimRight(line, " \t")
	if len(line) == 0 {
		return false, nil
	}
	r.reset()
	frame := event.Frame{Data: line}
	r.recording.unwrap(&frame)
	r.name, r.id = append(r.name, frame.Name...), append(r.id, frame.ID...)
	r.data, r.hasData, r.firstLine = frame.Data, true, r.lines.count
	if len(r.data) > r.limit {
		return false, r.tooLarge()
	}
	return true, nil
}

func (c *Restorer) unwrap(frame *event.Frame) {
	if !startsWithWrapperKey(frame.Data) {
		return
	}
	if c.decoder == nil {
		c.decoder = decoder.NewDecoder("")
		c.decoder.SetOptions(decoder.OptionCaseSensitive | decoder.OptionDisableUnknown)
	}
	c.wrapper = wrapper{}
	w := &c.wrapper
	c.decoder.Reset(unsafe.String(&frame.Data[0], len(frame.Data)))
	if c.decoder.Decode(w) != nil || c.decoder.CheckTrailings() != nil ||
		len(w.Data) == 0 || len(w.Event) == 0 || w.Event[0] != '"' && string(w.Event) != "null" {
		return
	}
	c.name, c.id = appendUnquoted(c.name[:0], w.Event), appendUnquoted(c.id[:0], w.ID)
	*frame = event.Frame{Name: c.name, ID: c.id, Data: w.Data}
	if w.Data[0] == '"' {
		c.text = appendUnquoted(c.text[:0], w.Data)
		frame.Data = c.text
	}
}

// startsWithWrapperKey saves most bare payloads a decoding that would fail.
func startsWithWrapperKey(line []byte) bool {
	line = bytes.TrimLeft(line, "{ \t\r\n")
	return bytes.HasPrefix(line, []byte(`"event"`)) || bytes.HasPrefix(line, []byte(`"id"`)) ||
		bytes.HasPrefix(line, []byte(`"data"`))
}

// appendUnquoted appends the text of a JSON string, or the digits of a number.
func appendUnquoted(dst, value []byte) []byte {
	switch {
	case len(value) == 0 || string(value) == "null":
		return dst
	case value[0] != '"':
		return append(dst, value...)
	case bytes.IndexByte(value, '\\') < 0:
		return append(dst, value[1:len(value)-1]...)
	}
	var text string
	if sonic.Unmarshal(value, &text) != nil {
		return append(dst, value...)
	}
	return append(dst, text...)
}

// unzipper decompresses its source if that turns out to be gzip.
type unzipper struct {
	source  io.Reader
	sniffed bool
	err     error
}

func (u *unzipper) Read(p []byte) (int, error) {
	if !u.sniffed {
		u.sniffed = true
		u.err = u.sniff()
	}
	if u.err != nil {
		return 0, u.err
	}
	return u.source.Read(p)
}

func (u *unzipper) sniff() error {
	buffered := bufio.NewReader(u.source)
	u.source = buffered
	magic, err := buffered.Peek(2)
	if err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if string(magic) != "\x1F\x8B" {
		return nil
	}
	if u.source, err = gzip.NewReader(buffered); err != nil {
		return fmt.Errorf("reading gzip: %w", err)
	}
	return nil
}
