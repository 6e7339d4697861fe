package web

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"os"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/dragoman/dragoman/internal/transport/wire"
)

// maxReadAhead bounds what a client may send while it waits for a response.
const maxReadAhead = headerLimit

// tooLargeMark is the header by which the handler learns that the announced body is past the limit.
const tooLargeMark = "Dragoman-Too-Large"

func (s *Server) newHTTP1() *fasthttp.Server {
	server := s.app.Server()
	server.Logger = libraryLog{&s.options.Logger}
	server.SecureErrorLogMessage = true
	server.Handler = s.serveHTTP1
	server.HeaderReceived = func(header *fasthttp.RequestHeader) fasthttp.RequestConfig {
		if header.ContentLength() > s.options.BodyLimit { // Refuse without inviting or awaiting the body.
			header.Del(fasthttp.HeaderExpect)
			header.SetContentLength(0)
			header.Set(tooLargeMark, "1")
		}
		// For a streamed body, the size is how much fasthttp reads before it calls the handler.
		return fasthttp.RequestConfig{ReadTimeout: s.options.BodyTimeout, MaxRequestBodySize: 1}
	}
	refuse := server.ErrorHandler
	server.ErrorHandler = func(ctx *fasthttp.RequestCtx, err error) {
		if conn := http1Of(ctx.Conn()); conn != nil {
			conn.refused = true
			conn.recallPath(&ctx.Request)
		}
		refuse(ctx, err)
	}
	server.ConnState = trackHTTP1
	return server
}

func (s *Server) serveHTTP1(ctx *fasthttp.RequestCtx) {
	conn := cmp.Or(http1Of(ctx.Conn()), &http1Conn{}) // none in app.Test
	if len(ctx.Request.Header.Peek(tooLargeMark)) > 0 {
		s.refuse(ctx, bodyTooLarge(s.options.BodyLimit))
		ctx.SetConnectionClose()
		conn.refused = true
		return
	}
	s.handle(ctx)
	if ctx.Hijacked() {
		return
	}
	if ctx.Response.IsBodyStream() {
		ctx.Response.ImmediateHeaderFlush = true
		interruptBodyStream(ctx)
	}
	// fasthttp skips what is left of a small body, and hangs up on a large one.
	conn.refused = exchangeOf(ctx).body.pending(ctx)
}

func trackHTTP1(conn net.Conn, state fasthttp.ConnState) {
	switch c := http1Of(conn); {
	case c == nil:
	case state == fasthttp.StateActive:
		c.client.busy.Store(true)
	case state == fasthttp.StateIdle:
		c.opened, c.refused = 0, false
		c.client.markIdle()
	}
}

// http1Conn is a client on loan to fasthttp. Once it is detached, nothing
// that fasthttp does reaches the socket.
type http1Conn struct {
	replayConn
	client *client
	// refused is true if the client may still be sending a request that has been answered.
	refused  bool
	detached bool
	// opening holds the first bytes of the current request.
	opening [48]byte
	opened  int
}

// secureHTTP1Conn has the methods by which fasthttp recognises TLS.
type secureHTTP1Conn struct {
	*http1Conn
	tlsState
}

type tlsState tls.ConnectionState

func (tlsState) Handshake() error                       { return nil }
func (s tlsState) ConnectionState() tls.ConnectionState { return tls.ConnectionState(s) }

func http1Of(conn net.Conn) *http1Conn {
	switch conn := conn.(type) {
	case *http1Conn:
		return conn
	case *secureHTTP1Conn:
		return conn.http1Conn
	}
	return nil
}

// serveHTTP1 answers requests until the connection ends or a stream takes it.
func (c *client) serveHTTP1(unread []byte) {
	loan := &http1Conn{replayConn: replayConn{Conn: c.link, unread: unread}, client: c}
	var conn net.Conn = loan
	if secure, ok := c.link.(*tls.Conn); ok {
		conn = &secureHTTP1Conn{loan, tlsState(secure.ConnectionState())}
	}
	defer loan.Close()
	_ = c.server.http1.ServeConn(conn) // The client has been told, if it is still there.
}

func (c *http1Conn) Read(p []byte) (int, error) {
	if c.detached && len(c.unread) == 0 {
		return 0, io.EOF
	}
	n, err := c.replayConn.Read(p)
	if !c.detached {
		c.opened += copy(c.opening[c.opened:], p[:n])
	}
	return n, err
}

// recallPath gives the start of its path back to a request that fasthttp
// emptied because it could not read it all, so that the refusal can suit the caller.
func (c *http1Conn) recallPath(request *fasthttp.Request) {
	if words := bytes.Fields(c.opening[:c.opened]); len(words) > 1 && words[1][0] == '/' && string(request.RequestURI()) == "/" {
		request.SetRequestURIBytes(words[1])
	}
}

func (c *http1Conn) Write(p []byte) (int, error) { return c.client.send(p) }

func (c *http1Conn) SetDeadline(t time.Time) error {
	if c.detached {
		return nil
	}
	return c.Conn.SetDeadline(t)
}

func (c *http1Conn) Close() error {
	switch {
	case c.detached:
	case c.refused:
		c.client.linger()
	default:
		c.client.hangUp()
	}
	return nil
}

func (c *http1Conn) settings() *Options { return c.client.server.options }

func (c *http1Conn) watch(gone func()) (stop func()) {
	if c.detached {
		return func() {}
	}
	_ = c.SetReadDeadline(time.Time{})
	ahead := make(chan []byte)
	go func() {
		input, left := c.client.readAhead()
		if left {
			c.client.Close()
			gone()
		}
		ahead <- input
	}()
	return func() {
		_ = c.SetReadDeadline(longAgo)
		c.unread = append(c.unread, <-ahead...)
	}
}

// readAhead blocks until the client leaves or the read deadline passes. It
// returns what arrived meanwhile, which belongs to the next request.
func (c *client) readAhead() (input []byte, left bool) {
	buf := make([]byte, 64)
	for len(input) <= maxReadAhead {
		n, err := c.link.Read(buf)
		input = append(input, buf[:n]...)
		if err != nil {
			return input, !errors.Is(err, os.ErrDeadlineExceeded)
		}
	}
	return nil, true
}

// detach takes the connection from fasthttp for good. The channel yields the
// input that fasthttp had read past the request, after the handler returns.
func (c *http1Conn) detach(ctx *fasthttp.RequestCtx) <-chan []byte {
	_ = c.SetDeadline(time.Time{})
	c.detached = true
	leftover := make(chan []byte, 1)
	ctx.HijackSetNoResponse(true)
	ctx.Hijack(func(buffered net.Conn) {
		input, _ := io.ReadAll(buffered)
		leftover <- append([]byte(nil), input...) // Drops ReadAll's unused room.
	})
	return leftover
}

func (c *http1Conn) stream(ctx *fasthttp.RequestCtx, options wire.Options, ended func()) *wire.Outbox {
	client, chunked := c.client, ctx.Request.Header.IsHTTP11()
	exchangeOf(ctx).body.discard(ctx)
	reusable := chunked && !ctx.Request.Header.ConnectionClose() && !ctx.Response.ConnectionClose()
	leftover := c.detach(ctx)
	if _, err := client.send(streamHeader(&ctx.Response.Header, chunked, reusable)); err != nil {
		client.Close()
	}
	options.Link, options.Chunked, options.Stall = client.link, chunked, client.server.options.Stall
	options.OnEnd = func(cause error) {
		switch {
		case errors.Is(cause, wire.ErrClosed):
			_ = client.SetReadDeadline(longAgo)
		case chunked && errors.Is(cause, wire.ErrAborted):
			client.Close() // The missing last chunk shows the break.
		default:
			client.reset()
		}
	}
	outbox := wire.NewOutbox(options)
	client.server.spawn(func() {
		input, left := client.readAhead()
		if left {
			outbox.Abort()
		}
		err := outbox.Wait()
		ended()
		if input = append(<-leftover, input...); err != nil || left || !reusable {
			client.hangUp()
			return
		}
		client.resume(input)
	})
	return outbox
}

// resume lends the connection to fasthttp again after a stream, once the next request begins.
func (c *client) resume(unread []byte) {
	c.markIdle()
	if len(unread) == 0 {
		_ = c.SetReadDeadline(time.Now().Add(c.server.options.IdleTimeout))
		unread = make([]byte, 1)
		if _, err := io.ReadFull(c.link, unread); err != nil {
			c.hangUp()
			return
		}
	}
	c.serveHTTP1(unread)
}

func streamHeader(header *fasthttp.ResponseHeader, chunked, reusable bool) []byte {
	header.SetContentLength(-1)
	if !chunked {
		header.Del(fasthttp.HeaderTransferEncoding)
	}
	if !reusable {
		header.SetConnectionClose()
	}
	return header.Header()
}
