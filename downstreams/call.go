package downstreams

import (
	"context"
	"io"
	"net/http"

	"github.com/gofiber/fiber/v2"
	"github.com/gofiber/fiber/v2/middleware/adaptor"

	"github.com/dragoman/dragoman/internal/transport/web"
)

// Call is one request and its response. It is valid until its handler returns,
// and only on that goroutine. What its methods return may be kept.
type Call struct {
	// Who is the caller.
	Who Identity

	host   *Host
	route  *route
	fiber  *fiber.Ctx
	params map[string]string
}

// Method is the request's HTTP method.
func (c *Call) Method() string { return c.fiber.Method() }

// Path is the request's path, still escaped.
func (c *Call) Path() string { return c.fiber.Path() }

// Param is the decoded value of {name} in the route's path.
func (c *Call) Param(name string) string { return c.params[name] }

// Query is the value of a query parameter, or "".
func (c *Call) Query(name string) string { return c.fiber.Query(name) }

// RawQuery is the whole query, still escaped.
func (c *Call) RawQuery() string { return string(c.fiber.Request().URI().QueryString()) }

// Header is the value of a request's header, or "".
func (c *Call) Header(name string) string { return c.fiber.Get(name) }

// Detail is the client's wish for [Host.Shaped], from the query parameter or the header of that name.
func (c *Call) Detail() string { return c.fiber.Query("detail", c.Header("Detail")) }

// Body reads the request's body, unpacked and within limits.body_size. With
// auth configured, a caller who has not been identified may send only 1 MiB.
func (c *Call) Body() ([]byte, error) { return web.Body(c.fiber) }

// Decode reads the request's body as [Host.Decode] does.
func (c *Call) Decode(into any) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	return c.host.Decode(body, into)
}

// Decode reads a client's JSON into a pointer, within the limits of size and
// depth. An empty body reads as {}. The error tells the client what is wrong.
func (h *Host) Decode(body []byte, into any) error { return h.parts.Admission.Decode(body, into) }

// Context is for calls to the engine. It outlives the client, so that one who leaves cuts no write short.
func (c *Call) Context() context.Context { return c.fiber.UserContext() }

// ClientContext is for a handler that waits. It ends when the client has left,
// or the request has been answered. Read the body first.
func (c *Call) ClientContext() context.Context { return web.Context(c.fiber) }

// OnDone runs f when the response, or the stream that it became, has ended. The last registered runs first.
func (c *Call) OnDone(f func()) { web.OnDone(c.fiber, f) }

// Status sets the response's status, which is otherwise 200.
func (c *Call) Status(status int) *Call {
	c.fiber.Status(status)
	return c
}

// SetHeader sets a header of the response.
func (c *Call) SetHeader(name, value string) { c.fiber.Set(name, value) }

// Expose lets the pages in cors.origins read some headers of the response.
func (c *Call) Expose(names ...string) {
	if c.fiber.GetRespHeader(fiber.HeaderAccessControlExposeHeaders) != "" {
		c.fiber.Append(fiber.HeaderAccessControlExposeHeaders, names...)
	}
}

// JSON answers with a value.
func (c *Call) JSON(value any) error { return c.fiber.JSON(value) }

// Send answers with a body, which must not change afterwards.
func (c *Call) Send(contentType string, body []byte) error {
	c.SetHeader(fiber.HeaderContentType, contentType)
	return c.fiber.Send(body)
}

// NoContent answers with 204.
func (c *Call) NoContent() error {
	c.Status(http.StatusNoContent)
	return nil
}

// SendFrom answers with what body yields, as it comes, and closes it. If the
// client leaves it is closed early: Close must be safe during a Read, and twice.
func (c *Call) SendFrom(body io.ReadCloser) error {
	c.fiber.Response().ImmediateHeaderFlush = true
	c.fiber.Response().SetBodyStream(body, -1)
	return nil
}

// Delegate answers with a handler that reads no body and does not stream.
func (c *Call) Delegate(handler http.Handler) error { return adaptor.HTTPHandler(handler)(c.fiber) }
