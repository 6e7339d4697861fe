package framing

import (
	"bytes"
	"io"
	"regexp"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

const maxHeadSize = 64 << 10

// NewRecording reads a reply that was saved to a file, with or without the
// headers that curl -i prints. It takes all that [sse.NewRecordingReader] does,
// and the items of one JSON array as if each had a line.
func NewRecording(file io.Reader, options Options) *Reader {
	if options.Kind == WebSocket || options.Kind == SSE {
		options.Kind = "" // such frames are often saved as JSONL
	}
	r := NewReader(sse.Unpacked(file), "", options, 0)
	r.recorded = true
	return r
}

var (
	statusLine  = regexp.MustCompile(`^HTTP/[\d.]+ \d{3}`)
	endOfHead   = regexp.MustCompile(`\n\r?\n`)
	contentType = regexp.MustCompile(`(?i)\ncontent-type:[ \t]*([^;\r\n]*)`)
)

// skipHeaders passes over each response head, such as a redirect's, and notes the last media type.
func (r *Reader) skipHeaders() error {
	for s := &r.source; ; {
		hasHead, end := statusLine.Match(s.held), endOfHead.FindIndex(s.held)
		mayHaveHead := bytes.HasPrefix([]byte("HTTP/"), s.held) || bytes.HasPrefix(s.held, []byte("HTTP/")) && end == nil
		switch {
		case hasHead && end != nil:
			head := s.held[:end[1]]
			if match := contentType.FindSubmatch(head); match != nil {
				r.mediaType = strings.ToLower(string(match[1]))
			}
			s.held, s.skippedLines = s.held[len(head):], s.skippedLines+bytes.Count(head, []byte{'\n'})
		case !mayHaveHead || s.err != nil || len(s.held) > maxHeadSize:
			return nil
		default:
			if err := s.peek(); err != nil {
				return err
			}
		}
	}
}

// savedValues are the JSON values of a recording.
type savedValues struct {
	splitter
	wrappers bool
	restorer sse.Restorer
}

func (s *savedValues) Next(frame *event.Frame) error {
	err := s.splitter.Next(frame)
	if err == nil {
		s.restorer.Restore(frame, s.wrappers)
	}
	return err
}
