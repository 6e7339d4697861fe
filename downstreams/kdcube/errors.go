package kdcube

import (
	"net/http"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// invalid has the code that a body which cannot be decoded gets.
func invalid(format string, args ...any) error {
	return downstreams.Refuse(http.StatusBadRequest, format, args...)
}

var (
	errNoStreamID = &downstreams.Refusal{Status: http.StatusUnprocessableEntity, Code: "missing", Message: "the query parameter stream_id is required"}
	errDraining   = &downstreams.Refusal{
		Status: http.StatusServiceUnavailable, Code: string(core.CodeDraining), Message: "the proxy is shutting down", RetryAfter: 2 * time.Second,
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

func refuse(c *downstreams.Call, refusal *downstreams.Refusal) error {
	body := errorBody{Status: refusal.Draining(), Detail: refusal.Message}
	switch {
	case refusal == errNoStreamID:
		body.Detail = []fieldDetail{{"missing", []string{"query", "stream_id"}, refusal.Message}}
	case refusal.Status == http.StatusTooManyRequests || refusal.Status == http.StatusServiceUnavailable:
		body.Detail = refusalDetail{refusal.Message, refusal.Code, refusal.RetrySeconds()}
	}
	return c.JSON(body)
}

var gatewayTypes = map[core.Code]string{
	core.CodeRateLimit: "gateway.rate_limit", core.CodeOverloaded: "gateway.backpressure",
	core.CodeCircuitOpen: "gateway.circuit_breaker", core.CodeUnavailable: "gateway.error",
}

// announceRefusal also tells the sender's stream of a refusal that protects the proxy or the agent.
func (s *server) announceRefusal(who caller, m *message, refusal *downstreams.Refusal) {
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
