// Package web is the HTTP side that clients see: one port for HTTP/1.1,
// HTTP/2 and gRPC, one Fiber app behind it, and responses that stream as SSE,
// JSON lines or WebSocket messages.
//
// On HTTP/1.1 a stream takes its connection away from fasthttp, so that an
// idle one costs a small goroutine and no buffer, and a burst of frames costs
// one system call on the goroutine that made them.
package web

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"net/http"
	"runtime/debug"
	"strings"
	"time"

	"github.com/bytedance/sonic"
	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/base/defaults"
)

const headerLimit = 32 << 10

// Options configure the app and its server. Give both the same value. A limit
// or a timeout that is zero has its value in package defaults.
type Options struct {
	// TLS, if set, makes the port speak TLS only. ALPN is added to a copy.
	TLS *tls.Config
	// GRPC, if set, gets the HTTP/2 requests of type application/grpc*,
	// without the app's middleware or body timeout. Its requests must be small.
	GRPC http.Handler
	// BodyLimit is the largest request body in bytes.
	BodyLimit int
	// Budget bounds all large bodies and WebSocket messages together. Default budget.Process.
	Budget *budget.Budget
	// HeaderTimeout bounds the TLS handshake, and a request's headers.
	HeaderTimeout time.Duration
	// BodyTimeout bounds the reading of a request's body.
	BodyTimeout time.Duration
	// IdleTimeout closes a connection between requests. Default 2 min.
	IdleTimeout time.Duration
	// Stall disconnects a client that accepts no output for so long.
	Stall time.Duration
	// ErrorHandler answers for errors that handlers return, and for requests
	// that are refused before any middleware. Default WriteError.
	ErrorHandler fiber.ErrorHandler
	// Logger gets panics and failures. The zero value logs nothing.
	Logger zerolog.Logger
}

func (o Options) withDefaults() *Options {
	o.BodyLimit = cmp.Or(o.BodyLimit, defaults.BodySize)
	o.Budget = cmp.Or(o.Budget, budget.Process)
	o.HeaderTimeout = cmp.Or(o.HeaderTimeout, defaults.ReadHeader)
	o.BodyTimeout = cmp.Or(o.BodyTimeout, defaults.ReadBody)
	o.IdleTimeout = cmp.Or(o.IdleTimeout, 2*time.Minute)
	o.Stall = cmp.Or(o.Stall, defaults.Stall)
	if o.ErrorHandler == nil {
		o.ErrorHandler = WriteError
	}
	return &o
}

// NewApp returns an app whose strings are safe to keep, whose routes are
// case-sensitive, and in which a panic ends only its own request.
func NewApp(options Options) *fiber.App {
	o := options.withDefaults()
	app := fiber.New(fiber.Config{
		Immutable:                    true,
		CaseSensitive:                true,
		DisableStartupMessage:        true,
		DisablePreParseMultipartForm: true,
		StreamRequestBody:            true,
		ReduceMemoryUsage:            true,
		BodyLimit:                    o.BodyLimit,
		ReadBufferSize:               headerLimit,
		ReadTimeout:                  o.HeaderTimeout,
		IdleTimeout:                  o.IdleTimeout,
		JSONEncoder:                  sonic.ConfigStd.Marshal,
		JSONDecoder:                  sonic.ConfigStd.Unmarshal,
		ErrorHandler:                 o.handleError,
	})
	app.Use(o.recoverPanic)
	return app
}

func (o *Options) recoverPanic(c *fiber.Ctx) (err error) {
	defer func() {
		if value := recover(); value != nil {
			logPanic(&o.Logger, value)
			c.Response().ResetBody()
			err = fiber.ErrInternalServerError
		}
	}()
	return c.Next()
}

func (o *Options) handleError(c *fiber.Ctx, err error) error {
	if _, meant := errors.AsType[*fiber.Error](err); !meant {
		o.Logger.Error().Err(err).Str("route", c.Route().Path).Msg("request failed")
	}
	if errors.Is(err, fiber.ErrRequestEntityTooLarge) {
		err = bodyTooLarge(o.BodyLimit)
	}
	return o.ErrorHandler(c, err)
}

// WriteError answers with {"error":{"code","message"}}. Only a *fiber.Error
// is shown to the client; any other error is a plain 500.
func WriteError(c *fiber.Ctx, err error) error {
	failure, ok := errors.AsType[*fiber.Error](err)
	if !ok {
		failure = fiber.ErrInternalServerError
	}
	var body struct {
		Error struct {
			Code    string `json:"code"`
			Message string `json:"message"`
		} `json:"error"`
	}
	body.Error.Code = strings.ReplaceAll(strings.ToLower(http.StatusText(failure.Code)), " ", "_")
	body.Error.Message = failure.Message
	return c.Status(failure.Code).JSON(body)
}

// contain, when deferred, logs a panic and stops it.
func contain(log *zerolog.Logger) {
	if value := recover(); value != nil {
		logPanic(log, value)
	}
}

func logPanic(log *zerolog.Logger, value any) {
	log.Error().Str("panic", fmt.Sprint(value)).Bytes("stack", debug.Stack()).Msg("request panicked")
}

// libraryLog takes the complaints of fasthttp and net/http, which are about
// clients' mistakes.
type libraryLog struct{ log *zerolog.Logger }

func (l libraryLog) Printf(format string, args ...any) { l.log.Debug().Msgf(format, args...) }

func (l libraryLog) Write(p []byte) (int, error) {
	l.log.Debug().Msg(strings.TrimSpace(string(p)))
	return len(p), nil
}
