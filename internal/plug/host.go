package plug

import (
	"errors"
	"net/http"
	"slices"
	"strconv"

	"github.com/gofiber/fiber/v2"
	"github.com/rs/zerolog"
	"google.golang.org/grpc"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/mapping"
)

// UpstreamHeader overrides a request's choice of upstream.
const UpstreamHeader = "Dragoman-Upstream"

// Host is the server as a dialect's routes see it.
type Host struct {
	App       *fiber.App
	GRPC      *grpc.Server
	Engine    *core.Engine
	Admission *admission.Controller
	// Cluster and Journal are the engine's. A dialect's topics and keys start with its name.
	Cluster core.Cluster
	Journal core.Journal
	Log     zerolog.Logger
	// Config returns the configuration in force.
	Config func() *config.Config
	// OnClose registers a function that runs after the last run has ended or
	// been handed over. It must end the streams that no run's ending closes.
	OnClose func(func())
}

// Table is a dialect's table as of a run's start.
func (h *Host) Table(dialect string, run core.RunInfo) *mapping.Table {
	if tables, ok := run.Pin.(*mapping.Set); ok {
		return tables.Table(dialect)
	}
	return h.Tables().Table(dialect)
}

// Tables returns the tables in force.
func (h *Host) Tables() *mapping.Set { return h.Engine.Settings().Pin.(*mapping.Set) }

// Shaped reports whether a stream is shaped. detail is what the client asked
// for, in the query parameter or the header of that name: full, shaped or nothing.
func (h *Host) Shaped(dialect, detail string) bool {
	return detail == "shaped" || detail != "full" && slices.Contains(h.Config().Shaping, dialect)
}

// Detail reads a request's wish for [Host.Shaped].
func Detail(c *fiber.Ctx) string { return c.Query("detail", c.Get("Detail")) }

// Start starts a run for a request's caller, within the limit of starts per second.
func (h *Host) Start(c *fiber.Ctx, who admission.Identity, request core.Request) (core.RunInfo, error) {
	if err := h.Admission.AllowStart(who.Principal); err != nil {
		return core.RunInfo{}, err
	}
	request.Principal, request.Caller, request.Upstream = who.Principal, who.Caller, c.Get(UpstreamHeader)
	return h.Engine.Start(c.UserContext(), request)
}

// CountStream counts the stream that a request is about to become against its user's limit.
func (h *Host) CountStream(c *fiber.Ctx, who admission.Identity) error {
	release, err := h.Admission.OpenStream(who.Principal)
	if err == nil {
		web.OnDone(c, release)
	}
	return err
}

// Decode reads a request's JSON body.
func (h *Host) Decode(c *fiber.Ctx, into any) error {
	body, err := web.Body(c)
	if err != nil {
		return err
	}
	return h.Admission.Decode(body, into)
}

var statuses = map[core.Code]int{
	core.CodeNotFound: http.StatusNotFound, core.CodeInvalid: http.StatusBadRequest,
	core.CodeTooLarge: http.StatusRequestEntityTooLarge, core.CodeUnsupported: http.StatusBadRequest,
	core.CodeBusy: http.StatusConflict, core.CodeExists: http.StatusConflict,
	core.CodeNotRunning: http.StatusConflict, core.CodeNoQuestion: http.StatusConflict,
	core.CodeRateLimit: http.StatusTooManyRequests,
}

// Refusal gives any error a status, a code and a message fit for the caller.
// A dialect renders it in its own shape, after calling its SetHeaders. The body
// for the code "draining" also has "status": "draining".
func (h *Host) Refusal(err error) *admission.Refusal {
	if refusal, ok := errors.AsType[*admission.Refusal](err); ok {
		return refusal
	}
	if refused, ok := errors.AsType[*core.Error](err); ok {
		status, known := statuses[refused.Code]
		if !known {
			status = http.StatusServiceUnavailable
		}
		return &admission.Refusal{Status: status, Code: string(refused.Code), Message: refused.Message, RetryAfter: refused.RetryAfter}
	}
	if failure, ok := errors.AsType[*fiber.Error](err); ok {
		return &admission.Refusal{Status: failure.Code, Code: "http_" + strconv.Itoa(failure.Code), Message: failure.Message}
	}
	h.Log.Error().Err(err).Msg("a request failed")
	return &admission.Refusal{Status: http.StatusInternalServerError, Code: "internal", Message: "internal error in the proxy"}
}
