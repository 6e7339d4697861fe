package web

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/valyala/fasthttp"

	"github.com/dragoman/dragoman/internal/transport/wire"
)

const maxStreamsPerConn = 1000

func (s *Server) newHTTP2() *http.Server {
	var protocols http.Protocols
	protocols.SetHTTP2(true)
	protocols.SetUnencryptedHTTP2(true)
	return &http.Server{
		Handler:           http.HandlerFunc(s.serveHTTP2),
		Protocols:         &protocols,
		ReadHeaderTimeout: s.options.HeaderTimeout,
		IdleTimeout:       s.options.IdleTimeout,
		MaxHeaderBytes:    headerLimit,
		ErrorLog:          log.New(libraryLog{&s.options.Logger}, "", 0),
		HTTP2: &http.HTTP2Config{
			MaxConcurrentStreams: maxStreamsPerConn,
			SendPingTimeout:      time.Minute,
			WriteByteTimeout:     s.options.Stall,
		},
	}
}

func (s *Server) serveHTTP2(w http.ResponseWriter, r *http.Request) {
	s.enter()
	defer s.leave()
	if !s.answerHTTP2(w, r) {
		panic(http.ErrAbortHandler) // How net/http resets a stream.
	}
}

// answerHTTP2 reports whether the response was sent whole.
func (s *Server) answerHTTP2(w http.ResponseWriter, r *http.Request) (whole bool) {
	defer contain(&s.options.Logger)
	if s.options.GRPC != nil && strings.HasPrefix(r.Header.Get("Content-Type"), "application/grpc") {
		s.serveGRPC(w, r)
		return true
	}
	h := &http2Stream{options: s.options, writer: w, request: r, link: wire.NewResponseLink(w)}
	defer h.link.Release()
	ctx := h.newRequestCtx()
	defer ctx.ResetUserValues()
	defer ctx.Response.CloseBodyStream() //nolint:errcheck // Nobody is left to tell.
	if r.ContentLength > int64(s.options.BodyLimit) {
		s.refuse(ctx, bodyTooLarge(s.options.BodyLimit))
	} else {
		h.attachBody(ctx)
		s.handle(ctx)
	}
	if h.outbox != nil {
		defer h.ended()
		return h.outbox.Wait() == nil
	}
	return h.respond(ctx) == nil
}

// http2Stream is one HTTP/2 request. It poses as the net.Conn of a fasthttp
// request, of which only the addresses may be used.
type http2Stream struct {
	net.Conn
	options *Options
	writer  http.ResponseWriter
	request *http.Request
	link    *wire.ResponseLink
	outbox  *wire.Outbox
	ended   func()
}

// secureHTTP2Stream has the methods by which fasthttp recognises TLS.
type secureHTTP2Stream struct {
	*http2Stream
	tlsState
}

func (h *http2Stream) LocalAddr() net.Addr {
	addr, _ := h.request.Context().Value(http.LocalAddrContextKey).(net.Addr)
	return addr
}

func (h *http2Stream) RemoteAddr() net.Addr {
	addr, _ := netip.ParseAddrPort(h.request.RemoteAddr)
	return net.TCPAddrFromAddrPort(addr)
}

func (h *http2Stream) settings() *Options { return h.options }

func (h *http2Stream) watch(gone func()) (stop func()) {
	cancel := context.AfterFunc(h.request.Context(), gone)
	return func() { cancel() }
}

func (h *http2Stream) newRequestCtx() *fasthttp.RequestCtx {
	r := h.request
	var conn net.Conn = h
	if r.TLS != nil {
		conn = &secureHTTP2Stream{h, tlsState(*r.TLS)}
	}
	ctx := new(fasthttp.RequestCtx)
	ctx.Init2(conn, libraryLog{&h.options.Logger}, true)
	header := &ctx.Request.Header
	header.SetMethod(r.Method)
	header.SetRequestURI(r.RequestURI)
	header.SetProtocol(r.Proto)
	for name, values := range r.Header {
		for _, value := range values {
			header.Add(name, value)
		}
	}
	header.SetHost(r.Host)
	return ctx
}

func (h *http2Stream) attachBody(ctx *fasthttp.RequestCtx) {
	if length := int(h.request.ContentLength); length != 0 {
		// The deadline applies to the request's body alone.
		_ = http.NewResponseController(h.writer).SetReadDeadline(time.Now().Add(h.options.BodyTimeout))
		ctx.Request.SetBodyStream(h.request.Body, length)
	}
}

// writeHeader passes the headers on. A negative length is unknown.
func (h *http2Stream) writeHeader(from *fasthttp.ResponseHeader, length int) {
	to := h.writer.Header()
	for name, value := range from.All() {
		to.Add(string(name), string(value))
	}
	for _, name := range []string{"Connection", "Keep-Alive", "Proxy-Connection", "Transfer-Encoding", "Upgrade", "Content-Length"} {
		delete(to, name)
	}
	status := from.StatusCode()
	if length >= 0 && status != http.StatusNoContent && status != http.StatusNotModified {
		to.Set("Content-Length", strconv.Itoa(length))
	}
	h.writer.WriteHeader(status)
}

func (h *http2Stream) respond(ctx *fasthttp.RequestCtx) error {
	response := &ctx.Response
	length := response.Header.ContentLength()
	if !response.IsBodyStream() && (!ctx.IsHead() || len(response.Body()) > 0) {
		length = len(response.Body())
	}
	h.writeHeader(&response.Header, length)
	switch status := response.StatusCode(); {
	case ctx.IsHead() || status == http.StatusNoContent || status == http.StatusNotModified:
		return nil
	case !response.IsBodyStream():
		_, err := h.send(response.Body())
		return err
	}
	interruptBodyStream(ctx)
	if err := h.flushHeader(); err != nil {
		return err
	}
	_, err := io.Copy(writerFunc(h.send), response.BodyStream())
	return err
}

func (h *http2Stream) send(p []byte) (int, error) { return wire.Write(h.link, p, h.options.Stall) }

func (h *http2Stream) flushHeader() error { return http.NewResponseController(h.writer).Flush() }

func (h *http2Stream) stream(ctx *fasthttp.RequestCtx, options wire.Options, ended func()) *wire.Outbox {
	h.writeHeader(&ctx.Response.Header, -1)
	_ = h.flushHeader() // A failure also ends the request's context.
	options.Link, options.Stall = h.link, h.options.Stall
	options.OnEnd = func(cause error) {
		if !errors.Is(cause, wire.ErrClosed) {
			go h.link.Cut() // It may wait for the connection's goroutine.
		}
	}
	h.outbox, h.ended = wire.NewOutbox(options), ended
	context.AfterFunc(h.request.Context(), h.outbox.Abort)
	return h.outbox
}

type writerFunc func(p []byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// handoff is the listener through which net/http gets the HTTP/2 connections.
type handoff struct {
	conns  chan net.Conn
	closed chan struct{}
	once   sync.Once
}

func newHandoff() *handoff {
	return &handoff{conns: make(chan net.Conn), closed: make(chan struct{})}
}

func (h *handoff) offer(conn net.Conn) {
	select {
	case h.conns <- conn:
	case <-h.closed:
		conn.Close()
	}
}

func (h *handoff) Accept() (net.Conn, error) {
	select {
	case conn := <-h.conns:
		return conn, nil
	case <-h.closed:
		return nil, net.ErrClosed
	}
}

func (h *handoff) Close() error {
	h.once.Do(func() { close(h.closed) })
	return nil
}

func (h *handoff) Addr() net.Addr { return &net.TCPAddr{} }
