// Package framing splits a reply or a recording into frames, whichever way its
// sender framed them: SSE, NDJSON, one JSON document or plain text. Reading a
// frame allocates nothing.
package framing

import (
	"cmp"
	"io"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// Kind is a way to frame a reply.
type Kind string

// The kinds, by their names in a table.
const (
	SSE    Kind = "sse"
	NDJSON Kind = "ndjson"
	// JSON makes one frame of the whole reply.
	JSON Kind = "json"
	// Text makes a frame of each piece that arrives, with a JSON string as its data.
	Text Kind = "text"
	// WebSocket has messages, and needs no [Reader].
	WebSocket Kind = "websocket"
)

// Options say what a dialect expects of a reply.
type Options struct {
	// Kind is empty to let the Content-Type and the first bytes decide.
	Kind Kind
	// WholeLists makes one frame of a JSON array whose Kind was not given. Otherwise each item is one.
	WholeLists bool
	// NoWrappers keeps a recorded line {"event", "data"} from being taken for a named frame.
	NoWrappers bool
	// BareText reads a recording that is neither SSE nor JSON as Text.
	BareText bool
}

type splitter interface {
	Next(*event.Frame) error
	Await() error
	Line() int
}

// Reader splits one reply. Its methods are those of [sse.Reader], and it is not goroutine-safe.
type Reader struct {
	frames    splitter // nil until the kind is known
	source    lookahead
	options   Options
	mediaType string
	limit     int
	recorded  bool
}

// NewReader reads frames of at most limit bytes from a body of the given media
// type, which may be empty. It reads nothing before the first frame is asked for.
func NewReader(body io.Reader, mediaType string, options Options, limit int) *Reader {
	return &Reader{source: lookahead{source: body}, options: options, mediaType: mediaType, limit: cmp.Or(limit, defaults.EventSize)}
}

// Next reads one frame, whose slices are valid until the next call.
func (r *Reader) Next(frame *event.Frame) error {
	if r.frames == nil {
		if err := r.begin(); err != nil {
			return err
		}
	}
	return r.frames.Next(frame)
}

// Await reads until Next has a frame to return.
func (r *Reader) Await() error {
	if r.frames == nil {
		if err := r.begin(); err != nil {
			return err
		}
	}
	return r.frames.Await()
}

// Line returns the number of the line on which the last frame began.
func (r *Reader) Line() int {
	if r.frames == nil {
		return 1
	}
	return r.frames.Line() + r.source.skippedLines
}

// Kind returns the framing, which is empty while it is unknown.
func (r *Reader) Kind() Kind { return r.options.Kind }

func (r *Reader) begin() (err error) {
	if r.recorded {
		if err := r.skipHeaders(); err != nil {
			return err
		}
	}
	given := r.options.Kind != ""
	if !given {
		if r.options.Kind, _, err = r.Detect(); err != nil {
			return err
		}
	}
	switch kind := r.options.Kind; {
	case kind == Text:
		r.frames = &pieces{source: &r.source}
	case kind == JSON && given:
		r.frames = &values{source: &r.source, limit: r.limit, whole: true}
	case kind == SSE && r.recorded:
		r.frames = sse.NewRecordingReader(&r.source, r.limit)
	case kind == SSE:
		r.frames = sse.NewReader(&r.source, r.limit)
	default:
		r.frames = &values{source: &r.source, limit: r.limit, byLine: kind == NDJSON && !r.recorded, opensList: !r.options.WholeLists && (!given || r.recorded)}
	}
	if _, isJSON := r.frames.(*values); isJSON && r.recorded {
		r.frames = &savedValues{splitter: r.frames, wrappers: !r.options.NoWrappers}
	}
	return nil
}
