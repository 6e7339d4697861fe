package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/rawio"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// Stream is an open event stream. Only Close is goroutine-safe.
type Stream struct {
	link   *link
	events sse.Reader
	// gzipped is true for a body whose reader cannot be told to come back later.
	gzipped bool
}

// Stream sends a request and returns its event stream, which ends with ctx. A
// status outside 2xx is a *StatusError.
func (c *Client) Stream(ctx context.Context, request Request) (*Stream, error) {
	response, err := c.open(ctx, request, func(out *outgoing) {
		out.header.Set("Accept", "text/event-stream")
		out.header.Del("Accept-Encoding")
		out.setDefault("Cache-Control", "no-cache")
	})
	if err != nil {
		return nil, err
	}
	source, err := response.eventSource()
	if err != nil {
		_ = response.Close()
		return nil, err
	}
	_, gzipped := response.Body.(*gzipBody)
	l := response.link
	l.stream = Stream{link: l, events: *sse.NewReader(source, c.eventSize), gzipped: gzipped}
	return &l.stream, nil
}

// Next reads one frame, which is valid until the next call. It returns io.EOF
// only after an orderly end; otherwise ErrCut, sse.ErrCut, a *sse.TooLargeError
// or the context's error.
func (s *Stream) Next(frame *event.Frame) error { return s.events.Next(frame) }

// WhileReady calls step each time that Next has a frame to return without
// waiting, until step returns false or Next has an error. It is the cheap way
// to wait: step runs as a turn of [rawio.Serve], and must call Next once.
func (s *Stream) WhileReady(step func() bool) {
	conn, events := s.link.socket.Conn, &s.events
	if s.gzipped {
		conn = &s.link.socket // which only waits
	}
	rawio.Serve(conn, func() bool {
		for {
			if err := events.Await(); err != nil {
				return rawio.IsLater(err)
			}
			if !step() {
				return false
			}
		}
	})
}

// BeforeRead sets a hook that Next and WhileReady call just before each read of
// the socket, and only then: the moment to flush what earlier frames produced.
func (s *Stream) BeforeRead(hook func()) { s.link.socket.beforeRead = hook }

// Close ends the connection and interrupts Next. It may be called again.
func (s *Stream) Close() error { return s.link.Close() }

// eventSource returns the body if it holds events. Some agents label theirs
// wrongly, so under another content type the first bytes decide.
func (r *Response) eventSource() (io.Reader, error) {
	if err := r.Err(); err != nil {
		return nil, err
	}
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return nil, r.request.wrap(fmt.Errorf("%w: it is compressed with %s, and only gzip is understood", ErrNotStream, shorten(encoding)))
	}
	if r.contentType() == "text/event-stream" {
		return r.Body, nil
	}
	start, isStream, err := sniff(r.Body)
	if isStream {
		return io.MultiReader(bytes.NewReader(start), r.Body), nil
	}
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, r.request.wrap(err)
	}
	found := fmt.Sprintf("%d %s, %s", r.Status, http.StatusText(r.Status), r.contentType())
	if cause := r.request.cause(append(start, r.errorBody()...)); cause != "" {
		found += ": " + cause
	}
	return nil, r.request.wrap(fmt.Errorf("%w (%s)", ErrNotStream, found))
}

// sniff reads until it can tell whether the body begins with an SSE field.
func sniff(body io.Reader) (start []byte, isStream bool, err error) {
	start = make([]byte, 0, 512)
	for err == nil && len(start) < cap(start) {
		var n int
		n, err = body.Read(start[len(start):cap(start)])
		start = start[:len(start)+n]
		text, possible := strings.TrimLeft(string(start), "\uFEFF\r\n"), false
		for _, field := range []string{":", "data:", "event:", "id:", "retry:"} {
			if strings.HasPrefix(text, field) {
				return start, true, nil
			}
			possible = possible || strings.HasPrefix(field, text)
		}
		if !possible && !strings.HasPrefix("\uFEFF", text) {
			break
		}
	}
	return start, false, err
}
