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

	"github.com/valyala/fasthttp"
)

const (
	maxInterim     = 8
	maxHeadSize    = 64 << 10
	maxJoinedWrite = 16 << 10
)

var headReaders = sync.Pool{New: func() any { return bufio.NewReaderSize(nil, maxHeadSize) }}

// exchange sends a request once, on an idle connection if there is one.
func (c *Client) exchange(ctx context.Context, out *outgoing) (*Response, error) {
	var idle *pool
	if out.url.Scheme == c.base.Scheme && ctx.Err() == nil { // a redirect may have led to another port
		idle = &c.pool
		if conn := idle.take(); conn != nil {
			response, sent, err := exchangeOn(newLink(ctx, conn), out, idle)
			if err != nil && ctx.Err() == nil {
				idle.distrust()
			}
			if err == nil || sent {
				return response, err
			}
		}
	}
	l, err := c.dial(ctx, out.url, false)
	if err != nil {
		return nil, err
	}
	response, _, err := exchangeOn(l, out, idle)
	return response, err
}

// exchangeOn also reports whether any byte of the request has left.
func exchangeOn(l *link, out *outgoing, idle *pool) (_ *Response, sent bool, err error) {
	out.forwarder = l.forwarder
	// A server may refuse a request without reading it all, so its answer is
	// worth looking for even after a failed write.
	n, writeErr := send(l, out.head(), out.body)
	if writeErr == nil {
		l.returnTo = idle
	}
	response, err := receive(l, out)
	if err != nil {
		_ = l.Close()
		if writeErr != nil {
			err = fmt.Errorf("sending the request: %w", writeErr)
		}
		return nil, n > 0, l.explain(err)
	}
	out.cookies.keep(out.url, response.Header)
	return response, true, nil
}

// send's count is 0 only if no whole TLS record, or no byte, was written.
func send(l *link, head, body []byte) (int, error) {
	if len(body) <= maxJoinedWrite {
		head, body = append(head, body...), nil
	}
	n, err := l.Write(head)
	if err == nil && len(body) > 0 {
		_, err = l.Write(body)
	}
	return n, err
}

// planReuse decides from a response's head whether its connection may carry
// another request. After a refusal, some of this one may be unread.
func (l *link) planReuse(head *fasthttp.ResponseHeader) {
	_, hint, hinted := bytes.Cut(head.Peek("Keep-Alive"), []byte("timeout="))
	hint, _, _ = bytes.Cut(hint, []byte(","))
	seconds, _ := fasthttp.ParseUint(bytes.TrimSpace(hint)) // -1 if it is no number
	l.promised = seconds > int(idleTime/time.Second)
	closes := head.ConnectionClose() || !head.IsHTTP11() || bytes.Contains(bytes.ToLower(head.Peek("Connection")), []byte("close"))
	if closes || head.StatusCode()/100 != 2 || hinted && !l.promised || !canCheck(l.socket.Conn) {
		l.returnTo = nil
	}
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
	l.planReuse(&head)
	for _, name := range []string{"Connection", "Keep-Alive", "Transfer-Encoding", "Trailer"} {
		response.Header.Del(name)
	}
	length := int64(head.ContentLength())
	if out.method == http.MethodHead || response.Status == http.StatusNoContent || response.Status == http.StatusNotModified {
		length = 0
	}
	l.body = body{link: l, early: early, left: length, endedExactly: length == 0 && len(early) == 0}
	content := &l.body
	response.Body = content
	encoding := strings.ToLower(response.Header.Get("Content-Encoding"))
	if (encoding == "gzip" || encoding == "x-gzip") && length != 0 && out.header.Get("Accept-Encoding") == "" {
		response.Body = &gzipBody{source: bufio.NewReader(content), Closer: content}
		response.Header.Del("Content-Encoding")
		response.Header.Del("Content-Length")
	}
	l.returnIfDone()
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
