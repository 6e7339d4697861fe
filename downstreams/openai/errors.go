package openai

import (
	"net/http"
	"strconv"

	"github.com/dragoman/dragoman/downstreams"
)

type failure struct {
	Message string  `json:"message"`
	Type    string  `json:"type"`
	Param   *string `json:"param"`
	Code    string  `json:"code"`
}

func refuse(c *downstreams.Call, refusal *downstreams.Refusal) error {
	return c.JSON(struct {
		Error  failure `json:"error"`
		Status string  `json:"status,omitempty"`
	}{failure{Message: refusal.Message, Type: errorType(refusal.Status), Code: refusal.Code}, refusal.Draining()})
}

// statusOf passes on an agent's status that is about the message or about waiting.
// Any other is about the proxy's own request, which the client cannot mend.
func statusOf(failure []byte) int {
	const overloaded = 529
	switch status, _ := strconv.Atoi(textAt(failure, "status")); status {
	case http.StatusBadRequest, http.StatusRequestEntityTooLarge, http.StatusUnprocessableEntity,
		http.StatusTooManyRequests, http.StatusServiceUnavailable, overloaded:
		return status
	}
	return http.StatusBadGateway
}

func errorType(status int) string {
	switch {
	case status == http.StatusUnauthorized:
		return "authentication_error"
	case status == http.StatusForbidden:
		return "permission_error"
	case status == http.StatusTooManyRequests:
		return "rate_limit_error"
	case status >= http.StatusInternalServerError:
		return "server_error"
	}
	return "invalid_request_error"
}
