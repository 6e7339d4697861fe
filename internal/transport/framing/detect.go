package framing

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/readbuf"
)

const (
	sniffSize  = 512
	whitespace = " \t\r\n"
)

var byteOrderMark = []byte("\uFEFF")

// Detect reads until the first bytes tell the framing, and returns them too.
// The media type settles only what they leave open, since many agents label
// their replies wrongly. Next still gets those bytes.
func (r *Reader) Detect() (kind Kind, start []byte, err error) {
	for {
		start = r.source.held
		if kind = r.kindOf(start, r.source.err != nil || len(start) >= sniffSize); kind != "" {
			return kind, start, nil
		}
		if err := r.source.peek(); err != nil {
			return "", start, err
		}
	}
}

var (
	eventStarts = []string{"data:", "event:", "id:", "retry:", ":"}
	// These could also begin a sentence.
	rareEventStarts = append([]string{"message:", "error:"}, eventStarts...)
	jsonStarts      = []string{"{", "["}
	sureJSONStarts  = []string{`{"`, `[{`, `["`}
)

// kindOf returns no kind if more bytes could change it, unless there are no more.
func (r *Reader) kindOf(start []byte, complete bool) Kind {
	if !complete && len(start) < len(byteOrderMark) && bytes.HasPrefix(byteOrderMark, start) {
		return ""
	}
	events, json, otherwise := rareEventStarts, jsonStarts, r.labelled()
	if otherwise == Text {
		events, json = eventStarts, sureJSONStarts
	}
	text := strings.TrimLeft(string(bytes.TrimPrefix(start, byteOrderMark)), whitespace)
	if len(text) > 0 && (text[0] == '{' || text[0] == '[') {
		text = text[:1] + strings.TrimLeft(text[1:], whitespace)
	}
	begins := func(prefix string) bool { return strings.HasPrefix(text, prefix) }
	mayBegin := func(prefix string) bool { return strings.HasPrefix(prefix, text) }
	switch {
	case slices.ContainsFunc(events, begins):
		return SSE
	case slices.ContainsFunc(json, begins) && otherwise != NDJSON:
		return JSON
	case !complete && (slices.ContainsFunc(events, mayBegin) || otherwise == Text && slices.ContainsFunc(json, mayBegin)):
		return ""
	}
	return otherwise
}

func (r *Reader) labelled() Kind {
	has := func(word string) bool { return strings.Contains(r.mediaType, word) }
	switch {
	case has("event-stream"), r.recorded && r.mediaType == "" && !r.options.BareText:
		return SSE
	case has("ndjson"), has("jsonl"):
		return NDJSON
	case has("json"):
		return JSON
	}
	return Text
}

// lookahead is a source whose first bytes can be seen before they are read.
type lookahead struct {
	source       io.Reader
	held         []byte
	err          error // what ended the peeking
	skippedLines int
}

// peek adds to held. A lasting error waits until held has been read.
func (l *lookahead) peek() error {
	l.held = slices.Grow(l.held, sniffSize)
	n, err := l.source.Read(l.held[len(l.held):cap(l.held)])
	l.held = l.held[:len(l.held)+n]
	if rawio.IsLater(err) {
		return err
	}
	if l.err = err; len(l.held) == 0 && !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (l *lookahead) Read(p []byte) (int, error) {
	switch {
	case len(l.held) > 0:
		n := copy(p, l.held)
		if l.held = l.held[n:]; len(l.held) == 0 {
			l.held = nil
		}
		return n, nil
	case l.err != nil:
		return 0, l.err
	}
	return l.source.Read(p)
}

func (l *lookahead) Backlogged() bool {
	source, ok := l.source.(readbuf.Backlogger)
	return ok && source.Backlogged()
}
