package web

import (
	"cmp"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

// SSEOptions configure an event stream.
type SSEOptions struct {
	// Keepalive is the silence after which a comment is sent. Default 15 s;
	// negative means never.
	Keepalive time.Duration
	// Comment is that comment's text, without the colon. Default "keepalive".
	Comment string
}

// SSE answers with an event stream. It sends the headers and calls open before
// it returns, so open may use c; the stream lives on until either side ends
// it. Then closed, which may be nil, is called once. A HEAD request gets the
// headers and opens nothing.
func SSE(c *fiber.Ctx, o SSEOptions, open func(wire.Conn) (closed func())) error {
	comment := sse.AppendLine([]byte(": "), []byte(cmp.Or(o.Comment, "keepalive")))
	return respondWithStream(c, "text/event-stream", open, wire.Options{
		Frame:     sse.AppendFrame,
		Keepalive: cmp.Or(o.Keepalive, 15*time.Second),
		Filler:    append(comment, '\n'),
	})
}

// Lines is like SSE, but sends each frame's Data as one line, and no keepalive.
func Lines(c *fiber.Ctx, contentType string, open func(wire.Conn) (closed func())) error {
	return respondWithStream(c, contentType, open, wire.Options{
		Frame: func(dst []byte, frame *event.Frame) []byte { return sse.AppendLine(dst, frame.Data) },
	})
}

// Stream is like Lines, but sends the frames' Data with nothing between them.
func Stream(c *fiber.Ctx, contentType string, open func(wire.Conn) (closed func())) error {
	return respondWithStream(c, contentType, open, wire.Options{})
}

func respondWithStream(c *fiber.Ctx, contentType string, open func(wire.Conn) func(), options wire.Options) error {
	t, ok := c.Context().Conn().(transport)
	if !ok {
		return errNoServer
	}
	c.Set(fiber.HeaderContentType, contentType)
	c.Set(fiber.HeaderCacheControl, c.GetRespHeader(fiber.HeaderCacheControl, "no-cache"))
	c.Set("X-Accel-Buffering", "no")
	if c.Context().IsHead() {
		return nil
	}
	e := exchangeOf(c.Context())
	e.hold()
	opened := make(chan func(), 1)
	outbox := t.stream(c.Context(), options, func() {
		defer e.release()
		if closed := <-opened; closed != nil {
			e.run(closed)
		}
	})
	returned := false
	defer func() {
		if !returned { // open panicked
			outbox.Abort()
			close(opened)
		}
	}()
	opened <- open(outbox)
	returned = true
	return nil
}
