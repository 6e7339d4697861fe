package kdcube

import (
	"errors"
	"fmt"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/admission"
)

func invalid(format string, args ...any) error {
	return &admission.Refusal{Status: fiber.StatusBadRequest, Code: admission.CodeBadRequest, Message: fmt.Sprintf(format, args...)}
}

var (
	errNoStreamID = errors.New("the query parameter stream_id is required")
	errDraining   = &admission.Refusal{
		Status: fiber.StatusServiceUnavailable, Code: admission.CodeDraining, Message: "the proxy is shutting down", RetryAfter: 2 * time.Second,
	}
)

type errorBody struct {
	Status string `json:"status,omitempty"`
	// Detail is text, a refusalDetail, or a list of fieldDetail.
	Detail any `json:"detail"`
}

type refusalDetail struct {
	Error      string `json:"error"`
	Type       string `json:"error_type"`
	RetryAfter int    `json:"retry_after,omitempty"`
}

type fieldDetail struct {
	Type    string   `json:"type"`
	Where   []string `json:"loc"`
	Message string   `json:"msg"`
}

// rendered answers a handler's error in KDCube's shape.
func (s *server) rendered(handle fiber.Handler) fiber.Handler {
	return func(c *fiber.Ctx) error {
		err := handle(c)
		if err == nil {
			return nil
		}
		if errors.Is(err, errNoStreamID) {
			return c.Status(fiber.StatusUnprocessableEntity).JSON(errorBody{Detail: []fieldDetail{{"missing", []string{"query", "stream_id"}, err.Error()}}})
		}
		refusal := s.Refusal(err)
		refusal.SetHeaders(c.Set)
		body := errorBody{Detail: refusal.Message}
		if refusal.Status == fiber.StatusTooManyRequests || refusal.Status == fiber.StatusServiceUnavailable {
			body.Detail = refusalDetail{refusal.Message, refusal.Code, refusal.RetrySeconds()}
		}
		if refusal.Code == admission.CodeDraining {
			body.Status = "draining"
		}
		return c.Status(refusal.Status).JSON(body)
	}
}

var gatewayTypes = map[core.Code]string{
	core.CodeRateLimit: "gateway.rate_limit", core.CodeOverloaded: "gateway.backpressure",
	core.CodeCircuitOpen: "gateway.circuit_breaker", core.CodeUnavailable: "gateway.error",
}

// announceRefusal also tells the sender's stream of a refusal that protects the proxy or the agent.
func (s *server) announceRefusal(who caller, m *message, refusal *admission.Refusal) {
	typ, protective := gatewayTypes[core.Code(refusal.Code)]
	if !protective {
		return
	}
	data := marshal(struct {
		Message    string `json:"message"`
		Status     int    `json:"http_status"`
		Endpoint   string `json:"endpoint"`
		RetryAfter int    `json:"retry_after,omitempty"`
	}{refusal.Message, refusal.Status, m.endpoint, refusal.RetrySeconds()})
	refused := event.New(event.Notice).SetString(event.FieldCode, typ).SetString(event.FieldMessage, refusal.Message).SetJSON(event.FieldData, data)
	refused.Time = time.Now().UnixMilli()
	s.encoder(who.audience(m.Project), m.Conversation, m.Turn).Encode(refused, func(frame *event.Frame) {
		s.post(who.home, notice{Peer: m.peer, Frame: keep(frame)})
	})
}
