package remote

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/internal/transport/rawio"
)

// Stream is a reply that is read frame by frame. Only Close is goroutine-safe.
type Stream struct {
	link      *link
	events    framing.Reader
	mediaType string
	// gzipped is true for a body whose reader cannot be told to come back later.
	gzipped bool
}

// Stream sends a request and returns the frames of its reply, which ends with
// ctx. The Content-Type and the first bytes tell SSE, NDJSON, JSON and text
// apart. A status outside 2xx is a *StatusError.
func (c *Client) Stream(ctx context.Context, request Request) (*Stream, error) {
	return c.StreamAs(ctx, request, framing.Options{})
}

var accepted = map[framing.Kind]string{
	"": "text/event-stream", framing.SSE: "text/event-stream",
	framing.NDJSON: "application/x-ndjson, */*", framing.JSON: "application/json", framing.Text: "text/plain, */*",
}

// StreamAs is Stream for a dialect that expects a certain framing.
func (c *Client) StreamAs(ctx context.Context, request Request, expected framing.Options) (*Stream, error) {
	response, err := c.open(ctx, request, func(out *outgoing) {
		if request.Header.Get("Accept") == "" {
			out.header.Set("Accept", accepted[expected.Kind])
		}
		out.header.Del("Accept-Encoding")
		out.setDefault("Cache-Control", "no-cache")
	})
	if err != nil {
		return nil, err
	}
	_, gzipped := response.Body.(*gzipBody)
	l, mediaType := response.link, response.contentType()
	l.stream = Stream{link: l, events: *framing.NewReader(Metered(response), mediaType, expected, c.eventSize), mediaType: mediaType, gzipped: gzipped}
	if err := response.checkFrames(&l.stream.events); err != nil {
		_ = response.Close()
		return nil, err
	}
	return &l.stream, nil
}

// MediaType returns the reply's Content-Type, in lower case and without parameters.
func (s *Stream) MediaType() string { return s.mediaType }

// Next reads one frame, which is valid until the next call. It returns io.EOF
// only after an orderly end; otherwise ErrCut, sse.ErrCut, a *sse.TooLargeError
// or the context's error.
func (s *Stream) Next(frame *event.Frame) error {
	err := s.events.Next(frame)
	s.link.meter.EndFrame()
	if err != nil && errors.Is(err, budget.ErrClosed) {
		return s.link.explain(fmt.Errorf("%w: %w", ErrCut, err))
	}
	return err
}

// WhileReady calls step each time that Next has a frame to return without
// waiting, until step returns false or Next has an error. It is the cheap way
// to wait: step runs as a turn of [rawio.Serve], and must call Next once. It also
// returns at a large frame, which may have to wait for memory: call Next for that.
func (s *Stream) WhileReady(step func() bool) {
	conn, events, meter := s.link.socket.Conn, &s.events, &s.link.meter
	if meter.NoWait = !s.gzipped; s.gzipped || s.link.returned {
		conn = &s.link.socket // which only waits, and keeps out of the shared loop
	}
	s.link.serving = true
	defer func() {
		meter.NoWait, s.link.serving = false, false
		s.link.returnIfDone()
	}()
	rawio.Serve(conn, func() bool {
		for {
			if err := events.Await(); err != nil {
				return rawio.IsLater(err) && !meter.Large()
			}
			if !step() {
				return false
			}
		}
	})
}

// BeforeRead sets a hook that Next and WhileReady call just before each read of
// the socket, and only then: the moment to flush what earlier frames produced.
func (s *Stream) BeforeRead(hook func()) { s.link.beforeRead(hook) }

// Close interrupts Next, and ends the connection unless the reply was read to its end. It may be called again.
func (s *Stream) Close() error { return s.link.Close() }

// checkFrames refuses a reply that holds no frames, such as a web page.
func (r *Response) checkFrames(frames *framing.Reader) error {
	if err := r.Err(); err != nil {
		return err
	}
	if encoding := r.Header.Get("Content-Encoding"); encoding != "" && !strings.EqualFold(encoding, "identity") {
		return r.request.wrap(fmt.Errorf("%w: it is compressed with %s, and only gzip is understood", ErrNotStream, shorten(encoding)))
	}
	mediaType, onlySSE := r.contentType(), frames.Kind() == framing.SSE
	if isPage := frames.Kind() == "" && strings.Contains(mediaType, "html"); mediaType == "text/event-stream" || !onlySSE && !isPage {
		return nil
	}
	kind, start, err := frames.Detect()
	switch {
	case err != nil:
		return r.request.wrap(err)
	// Some frameworks call every reply HTML.
	case kind == framing.SSE, !onlySSE && !strings.HasPrefix(strings.TrimLeft(string(start), "\uFEFF \t\r\n"), "<"):
		return nil
	}
	found := fmt.Sprintf("%d %s, %s", r.Status, http.StatusText(r.Status), mediaType)
	if cause := r.request.cause(append(start, r.errorBody()...)); cause != "" {
		found += ": " + cause
	}
	return r.request.wrap(fmt.Errorf("%w (%s)", ErrNotStream, found))
}
