package web

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"
	"github.com/valyala/fasthttp"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

var errNoServer = errors.New("web: streams need an app that is served by a web.Server")

// transport is what a request's net.Conn offers when a Server accepted it.
type transport interface {
	settings() *Options
	// watch calls gone if the client leaves before stop is called.
	watch(gone func()) (stop func())
	// stream sends the response's headers and returns its body. It calls
	// ended once the body has ended.
	stream(ctx *fasthttp.RequestCtx, options wire.Options, ended func()) *wire.Outbox
}

// exchange is the life of one request, and of the stream that it may become.
type exchange struct {
	log *zerolog.Logger
	// Only the request's goroutine uses these.
	ctx       context.Context
	cancel    context.CancelFunc
	stopWatch func()
	body      body

	mu    sync.Mutex
	holds int
	hooks []func()
}

type exchangeKey struct{}

func exchangeOf(ctx *fasthttp.RequestCtx) *exchange {
	if e, ok := ctx.UserValue(exchangeKey{}).(*exchange); ok {
		return e
	}
	e := &exchange{holds: 1, log: &zerolog.Logger{}, body: body{budget: budget.Process}}
	if t, ok := ctx.Conn().(transport); ok {
		e.log, e.body.budget = &t.settings().Logger, t.settings().Budget
	}
	ctx.SetUserValue(exchangeKey{}, e)
	return e
}

// OnDone runs fn once, when the request has been answered or the stream or
// WebSocket that it became has ended. The last registered runs first.
func OnDone(c *fiber.Ctx, fn func()) {
	exchangeOf(c.Context()).onDone(fn)
}

// Context returns a context for a handler that waits, such as a long poll. It
// is done when the client has left or the request has been answered. A stream
// has a context of its own.
func Context(c *fiber.Ctx) context.Context {
	b := &exchangeOf(c.Context()).body
	if len(b.data) > budget.Small {
		b.hold.TrySet(cap(b.data)) // By now its copies have been passed on.
	}
	return requestContext(c.Context())
}

func requestContext(ctx *fasthttp.RequestCtx) context.Context {
	e := exchangeOf(ctx)
	if e.ctx == nil {
		e.ctx, e.cancel = context.WithCancel(context.Background())
		e.onDone(e.cancel)
	}
	e.watchClient(ctx)
	return e.ctx
}

// watchClient ends the context when the client leaves. On HTTP/1.1 that takes
// a read of the connection, which has to wait until the body is out of the way.
func (e *exchange) watchClient(ctx *fasthttp.RequestCtx) {
	t, served := ctx.Conn().(transport)
	if served && e.ctx != nil && e.stopWatch == nil && (http1Of(ctx.Conn()) == nil || !e.body.pending(ctx)) {
		e.stopWatch = t.watch(e.cancel)
	}
}

// interruptBodyStream closes the response's body stream when the client
// leaves, because a Read that waits for a quiet upstream would never notice.
func interruptBodyStream(ctx *fasthttp.RequestCtx) {
	e, body := exchangeOf(ctx), ctx.Response.BodyStream()
	e.body.discard(ctx)
	stop := context.AfterFunc(requestContext(ctx), func() {
		defer contain(e.log)
		switch body := body.(type) {
		case fasthttp.ReadCloserWithError:
			_ = body.CloseWithError(context.Canceled)
		case io.Closer:
			_ = body.Close()
		}
	})
	e.onDone(func() { stop() })
}

func (e *exchange) onDone(fn func()) {
	e.mu.Lock()
	defer e.mu.Unlock()
	e.hooks = append(e.hooks, fn)
}

// hold keeps the exchange alive past its request, for a stream. The stream
// watches the client from here on.
func (e *exchange) hold() {
	e.unwatch()
	e.mu.Lock()
	defer e.mu.Unlock()
	e.holds++
}

func (e *exchange) unwatch() {
	if e.stopWatch != nil {
		e.stopWatch()
		e.stopWatch = func() {}
	}
}

// Close is called by fasthttp when it is done with the request.
func (e *exchange) Close() error {
	e.unwatch()
	e.body.release()
	e.release()
	return nil
}

func (e *exchange) release() {
	e.mu.Lock()
	e.holds--
	last, hooks := e.holds == 0, e.hooks
	e.mu.Unlock()
	if last {
		for _, hook := range slices.Backward(hooks) {
			e.run(hook)
		}
	}
}

func (e *exchange) run(fn func()) {
	defer contain(e.log)
	fn()
}
