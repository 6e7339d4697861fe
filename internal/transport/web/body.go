package web

import (
	"bytes"
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"

	"github.com/dragoman/dragoman/internal/base/budget"
)

const (
	// bodyCopies are the message, what is decoded from it, and its JSON for the store and for the agent.
	bodyCopies = 4
	// StrangerLimit bounds a message from someone whose credential has not been accepted.
	StrangerLimit = 1 << 20
)

// body is a request's body, which stays on the network until [Body] asks for it.
type body struct {
	budget   *budget.Budget
	owner    string
	stranger bool

	asked, drained bool
	hold           *budget.Hold
	data           []byte
	err            error
}

// MarkStranger holds the request's body to [StrangerLimit], until [SetOwner] is called.
func MarkStranger(c *fiber.Ctx) { exchangeOf(c.Context()).body.stranger = true }

// SetOwner names the user whose share of the memory budget pays for the
// request's body, or for the messages of its WebSocket. It may be empty.
func SetOwner(c *fiber.Ctx, owner string) {
	b := &exchangeOf(c.Context()).body
	b.owner, b.stranger = owner, false
}

// Body reads the request's body, and unpacks it if it is gzipped. Use it in
// place of c.Body, which knows no limit. The body counts against the memory
// budget until the handler returns. The error is a
// *fiber.Error: 400, 408, 413, 415 or 503.
func Body(c *fiber.Ctx) ([]byte, error) {
	e := exchangeOf(c.Context())
	b := &e.body
	if !b.asked {
		b.asked = true
		b.data, b.err = b.read(c)
		e.watchClient(c.Context())
	}
	return b.data, b.err
}

func (b *body) release() {
	b.hold.Close()
	b.hold, b.data = nil, nil
}

func (b *body) read(c *fiber.Ctx) ([]byte, error) {
	limit, length := c.App().Config().BodyLimit, c.Request().Header.ContentLength()
	if b.stranger {
		limit = min(limit, StrangerLimit)
	}
	if length > limit {
		return nil, bodyTooLarge(limit)
	}
	packed := &packedBody{source: c.Context().RequestBodyStream(), length: length, limit: limit}
	if packed.source == nil {
		packed.source = bytes.NewReader(c.Request().Body())
	}
	var source io.Reader = packed
	var err error
	most := limit
	switch encoding := strings.ToLower(c.Get(fiber.HeaderContentEncoding)); encoding {
	case "", "identity":
		if length > 0 {
			most = length
		}
	case "gzip", "x-gzip":
		source, err = gzip.NewReader(packed)
	default:
		return nil, fiber.NewError(fiber.StatusUnsupportedMediaType,
			fmt.Sprintf("content encoding %q is not supported; use gzip or none", encoding))
	}
	var data []byte
	if err == nil {
		b.hold = b.budget.Hold(budget.Requests, b.owner)
		data, err = readMessage(context.Background(), b.hold, source, most)
	}
	if b.drained = packed.ended; err == nil {
		return data, nil
	}
	b.release()
	switch {
	case errors.Is(err, budget.ErrFull):
		c.Set(fiber.HeaderRetryAfter, "1")
		return nil, fiber.NewError(fiber.StatusServiceUnavailable, err.Error())
	case errors.Is(err, budget.ErrTooLarge):
		return nil, bodyTooLarge(limit)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return nil, fiber.ErrRequestTimeout
	}
	return nil, fiber.NewError(fiber.StatusBadRequest, "the request body is unreadable: "+err.Error())
}

// readMessage reads what a client sends, and makes the hold cover its decoding too.
func readMessage(ctx context.Context, hold *budget.Hold, source io.Reader, limit int) ([]byte, error) {
	data, err := hold.ReadAll(ctx, source, limit, bodyCopies)
	if err != nil || len(data) <= budget.Small {
		return data, err
	}
	decoded := budget.DecodedSize(bytes.Count(data, []byte("{")), bytes.Count(data, []byte(",")))
	return data, hold.Set(ctx, cap(data)+(bodyCopies-1)*len(data)+decoded)
}

// pending reports whether some of the body is still on the connection.
func (b *body) pending(ctx *fasthttp.RequestCtx) bool {
	length := ctx.Request.Header.ContentLength()
	return !b.drained && ctx.Request.IsBodyStream() && (length > 0 || length == chunkedLength)
}

// discard skips a small body that nobody asked for, so that it is not taken
// for the next request. After any other, the connection ends with the response.
func (b *body) discard(ctx *fasthttp.RequestCtx) {
	if !b.asked && b.pending(ctx) {
		_, err := io.CopyN(io.Discard, ctx.RequestBodyStream(), budget.Small)
		b.asked, b.drained = true, errors.Is(err, io.EOF)
	}
	if b.pending(ctx) {
		ctx.SetConnectionClose()
	}
}

// chunkedLength is fasthttp's content length for a body whose size is not announced.
const chunkedLength = -1

// packedBody is a body as it was sent. It fails if that is too long, or shorter than announced.
type packedBody struct {
	source              io.Reader
	length, limit, read int
	ended               bool
}

func (p *packedBody) Read(into []byte) (int, error) {
	n, err := p.source.Read(into)
	p.read += n
	switch ended := errors.Is(err, io.EOF); {
	case p.read > p.limit:
		return n, budget.ErrTooLarge
	case ended && p.read < p.length:
		return n, io.ErrUnexpectedEOF
	case ended:
		p.ended = true
	}
	return n, err
}

func bodyTooLarge(limit int) error {
	return fiber.NewError(fiber.StatusRequestEntityTooLarge,
		fmt.Sprintf("the request body is larger than the limit of %d bytes", limit))
}
