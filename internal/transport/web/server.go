package web

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/valyala/fasthttp"
)

// acceptPause is the wait after a passing failure, such as having no file descriptor left.
const acceptPause = 50 * time.Millisecond

// Server serves an app over HTTP/1.1 and HTTP/2 on one port.
//
// A body that a handler sets with SetBodyStream is sent as it is read. If the
// client leaves, the body is closed early: its Close must be safe to call
// during a Read, and twice.
type Server struct {
	app     *fiber.App
	options *Options
	tls     *tls.Config
	route   fasthttp.RequestHandler
	http1   *fasthttp.Server
	http2   *http.Server
	handoff *handoff
	start   sync.Once
	closing atomic.Bool

	mu        sync.Mutex
	listeners []net.Listener
	clients   map[*client]struct{}
	tasks     int           // connections and goroutines that Shutdown waits for
	quiet     chan struct{} // closed when closing and no task is left
}

// NewServer returns a server for an app from NewApp. Add routes before Serve.
func NewServer(app *fiber.App, options Options) *Server {
	s := &Server{
		app:     app,
		options: options.withDefaults(),
		handoff: newHandoff(),
		clients: map[*client]struct{}{},
		quiet:   make(chan struct{}),
	}
	if options.TLS != nil {
		s.tls = options.TLS.Clone()
		s.tls.NextProtos = []string{"h2", "http/1.1"}
	}
	s.http1, s.http2 = s.newHTTP1(), s.newHTTP2()
	return s
}

// Serve accepts connections until Shutdown or Close, and then returns nil.
// It closes the listener.
func (s *Server) Serve(listener net.Listener) error {
	defer listener.Close()
	if !s.listen(listener) {
		return nil
	}
	defer s.leave()
	s.start.Do(s.begin)
	for {
		conn, err := listener.Accept()
		switch {
		case err == nil:
			s.admit(conn)
		case s.closing.Load():
			return nil
		case errors.Is(err, net.ErrClosed):
			return fmt.Errorf("accept: %w", err)
		default:
			s.options.Logger.Warn().Err(err).Msg("cannot accept a connection")
			time.Sleep(acceptPause)
		}
	}
}

func (s *Server) begin() {
	s.route = s.app.Handler()
	s.spawn(func() { _ = s.http2.Serve(s.handoff) }) // Ends only on shutdown.
}

// Shutdown stops accepting, closes idle connections and waits for requests,
// streams and WebSockets to end. When ctx is done first it cuts them, gives
// their handlers a moment to return, and reports ctx's error.
func (s *Server) Shutdown(ctx context.Context) error {
	for _, c := range s.stopListening() {
		if !c.busy.Load() {
			c.Close()
		}
	}
	s.handoff.Close()
	if s.http2.Shutdown(ctx) == nil {
		select {
		case <-s.quiet:
			return nil
		case <-ctx.Done():
		}
	}
	s.Close()
	return ctx.Err()
}

// Close cuts every connection at once, and gives handlers a moment to return.
func (s *Server) Close() {
	for _, c := range s.stopListening() {
		c.Close()
	}
	s.handoff.Close()
	s.http2.Close()
	select {
	case <-s.quiet:
	case <-time.After(2 * time.Second):
	}
}

// handle runs a request through the app. The app recovers from panics in
// handlers; this also covers its error handler.
func (s *Server) handle(ctx *fasthttp.RequestCtx) {
	defer func() {
		if value := recover(); value != nil {
			logPanic(&s.options.Logger, value)
			ctx.Error(http.StatusText(http.StatusInternalServerError), http.StatusInternalServerError)
		}
	}()
	defer exchangeOf(ctx).body.release()
	s.route(ctx)
}

// refuse answers a request that does not get as far as the middleware.
func (s *Server) refuse(ctx *fasthttp.RequestCtx, err error) {
	c := s.app.AcquireCtx(ctx)
	defer s.app.ReleaseCtx(c)
	if s.app.ErrorHandler(c, err) != nil {
		ctx.SetStatusCode(http.StatusInternalServerError)
	}
}

func (s *Server) listen(listener net.Listener) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closing.Load() {
		return false
	}
	s.listeners = append(s.listeners, listener)
	s.tasks++
	return true
}

// stopListening returns the clients that are still connected.
func (s *Server) stopListening() []*client {
	s.enter()
	defer s.leave()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.closing.Store(true)
	for _, listener := range s.listeners {
		listener.Close()
	}
	return slices.Collect(maps.Keys(s.clients))
}

func (s *Server) admit(conn net.Conn) {
	c := newClient(s, conn)
	s.mu.Lock()
	s.clients[c] = struct{}{}
	s.tasks++
	s.mu.Unlock()
	if s.closing.Load() {
		c.Close()
		return
	}
	s.spawn(c.serve)
}

func (s *Server) forget(c *client) {
	s.mu.Lock()
	delete(s.clients, c)
	s.mu.Unlock()
	s.leave()
}

// spawn runs fn on a goroutine that Shutdown waits for and that cannot end the process.
func (s *Server) spawn(fn func()) {
	s.enter()
	go func() {
		defer s.leave()
		defer contain(&s.options.Logger)
		fn()
	}()
}

func (s *Server) enter() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.tasks++
}

func (s *Server) leave() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.tasks--; s.tasks > 0 || !s.closing.Load() {
		return
	}
	select {
	case <-s.quiet:
	default:
		close(s.quiet)
	}
}
