package remote

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/internal/base/budget"
)

const (
	maxRedirects = 5
	callTimeout  = time.Minute
)

// Response is an answer whose body is still to be read. Close it.
type Response struct {
	Status int
	// Header lacks the headers that describe only this connection.
	Header http.Header
	// Body streams the content, without chunk framing. Gzip is undone unless
	// the request set Accept-Encoding. A cut body ends in ErrCut, never in io.EOF.
	Body io.ReadCloser

	link    *link
	request *outgoing
}

// Close ends the connection, unless the body was read to its end. It is goroutine-safe and interrupts a Read.
func (r *Response) Close() error { return r.link.Close() }

// BeforeRead sets a hook that runs just before each read of the socket, on the
// reading goroutine.
func (r *Response) BeforeRead(hook func()) { r.link.beforeRead(hook) }

// Open sends a request and returns the response, whatever its status. The
// context governs the body too.
func (c *Client) Open(ctx context.Context, request Request) (*Response, error) {
	return c.open(ctx, request, func(*outgoing) {})
}

// Call sends a request and decodes its JSON reply into reply, which may be nil.
// A status outside 2xx is a *StatusError. Without a deadline it waits a minute.
func (c *Client) Call(ctx context.Context, request Request, reply any) error {
	if _, bounded := ctx.Deadline(); !bounded {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, callTimeout)
		defer cancel()
	}
	response, err := c.open(ctx, request, func(out *outgoing) { out.setDefault("Accept", "application/json") })
	if err != nil {
		return err
	}
	defer response.Close()
	if err := response.Err(); err != nil || reply == nil || response.Status == http.StatusNoContent {
		return err
	}
	const copies = 3 // the reply, the decoder's, and what it becomes
	body, err := response.link.meter.Hold.ReadAll(ctx, response.Body, c.eventSize, copies)
	if errors.Is(err, budget.ErrTooLarge) {
		err = fmt.Errorf("the reply is too large: the size limit is %d bytes", c.eventSize)
	}
	if err != nil {
		return response.request.wrap(response.link.explain(err))
	}
	// The decoder's message would quote the reply.
	if sonic.Unmarshal(bytes.TrimPrefix(body, []byte("\uFEFF")), reply) != nil {
		return response.request.wrap(fmt.Errorf("%w (%s)", ErrBadReply, response.contentType()))
	}
	return nil
}

func (c *Client) open(ctx context.Context, request Request, adjust func(*outgoing)) (*Response, error) {
	out, err := c.prepare(request)
	if err != nil {
		return nil, err
	}
	adjust(out)
	for hops := 0; ; hops++ {
		response, err := c.exchange(ctx, out)
		if err != nil {
			return nil, out.wrap(err)
		}
		next := out.redirect(response.Status, response.Header)
		if next == nil || request.KeepRedirects || hops == maxRedirects {
			out.body = nil
			return response, nil
		}
		_ = response.Close()
		out.url = next
	}
}

func (r *Response) contentType() string {
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	if mediaType = strings.ToLower(strings.TrimSpace(mediaType)); mediaType == "" {
		return "no content type"
	}
	return shorten(mediaType)
}
