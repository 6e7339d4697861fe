package remote

import (
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/bytedance/sonic"
	"github.com/valyala/fasthttp"

	"github.com/dragoman/dragoman/internal/base/budget"
)

const (
	maxRedirects   = 5
	maxInterim     = 8
	maxHeadSize    = 64 << 10
	maxJoinedWrite = 16 << 10
	callTimeout    = time.Minute
)

var headReaders = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, maxHeadSize) }}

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

// Close ends the connection. It is goroutine-safe and interrupts a Read.
func (r *Response) Close() error { return r.link.Close() }

// BeforeRead sets a hook that runs just before each read of the socket, on the
// reading goroutine.
func (r *Response) BeforeRead(hook func()) { r.link.socket.beforeRead = hook }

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
	response, err := c.open(ctx, request, func(out *outgoing) {
		out.setDefault("Accept", "application/json")
		out.header.Set("Connection", "close")
	})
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

func (c *Client) exchange(ctx context.Context, out *outgoing) (*Response, error) {
	l, err := c.dial(ctx, out.url, false)
	if err != nil {
		return nil, err
	}
	out.forwarder = l.forwarder
	// A server may refuse a request without reading it all, so its answer is
	// worth looking for even after a failed write.
	writeErr := send(l, out.head(), out.body)
	response, err := receive(l, out)
	if err != nil {
		_ = l.Close()
		if writeErr != nil {
			err = fmt.Errorf("sending the request: %w", writeErr)
		}
		return nil, l.explain(err)
	}
	out.cookies.keep(out.url, response.Header)
	return response, nil
}

func send(l *link, head, body []byte) error {
	if len(body) <= maxJoinedWrite {
		head, body = append(head, body...), nil
	}
	_, err := l.Write(head)
	if err == nil && len(body) > 0 {
		_, err = l.Write(body)
	}
	return err
}

func receive(l *link, out *outgoing) (*Response, error) {
	var head fasthttp.ResponseHeader
	early, err := readHead(l, &head)
	if err != nil {
		return nil, err
	}
	response := &Response{Status: head.StatusCode(), Header: http.Header{}, link: l, request: out}
	for name, value := range head.All() {
		response.Header.Add(string(name), string(value))
	}
	for _, name := range []string{"Connection", "Keep-Alive", "Transfer-Encoding", "Trailer"} {
		response.Header.Del(name)
	}
	length := int64(head.ContentLength())
	if out.method == http.MethodHead || response.Status == http.StatusNoContent || response.Status == http.StatusNotModified {
		length = 0
	}
	l.body = body{link: l, early: early, left: length}
	content := &l.body
	response.Body = content
	encoding := strings.ToLower(response.Header.Get("Content-Encoding"))
	if (encoding == "gzip" || encoding == "x-gzip") && length != 0 && out.header.Get("Accept-Encoding") == "" {
		response.Body = &gzipBody{source: bufio.NewReader(content), Closer: content}
		response.Header.Del("Content-Encoding")
		response.Header.Del("Content-Length")
	}
	return response, nil
}

// readHead reads the final response's head, and returns the bytes that came with it.
func readHead(l *link, head *fasthttp.ResponseHeader) ([]byte, error) {
	reader := headReaders.Get().(*bufio.Reader)
	reader.Reset(l)
	defer func() {
		reader.Reset(nil)
		headReaders.Put(reader)
	}()
	for range maxInterim {
		head.SetNoDefaultContentType(true)
		if err := head.Read(reader); err != nil {
			return nil, headError(err)
		}
		if head.StatusCode() >= http.StatusOK {
			early, _ := reader.Peek(reader.Buffered())
			return bytes.Clone(early), nil
		}
	}
	return nil, errors.New("the agent sent only interim responses")
}

// headError replaces fasthttp's messages, which quote the headers.
func headError(err error) error {
	var (
		tooLarge *fasthttp.ErrSmallBuffer
		network  *net.OpError
	)
	switch {
	case errors.As(err, &tooLarge):
		return fmt.Errorf("the response headers are larger than the limit of %d bytes", maxHeadSize)
	case errors.Is(err, io.EOF), errors.As(err, &network):
		return fmt.Errorf("the agent closed the connection without answering: %w", io.ErrUnexpectedEOF)
	}
	return errors.New("the agent's answer is not valid HTTP/1.1")
}

func (r *Response) contentType() string {
	mediaType, _, _ := strings.Cut(r.Header.Get("Content-Type"), ";")
	if mediaType = strings.ToLower(strings.TrimSpace(mediaType)); mediaType == "" {
		return "no content type"
	}
	return shorten(mediaType)
}
