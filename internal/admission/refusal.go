package admission

import (
	"fmt"
	"time"
)

// The codes of refusals, each with its status.
const (
	CodeBadRequest   = "bad_request"          // 400
	CodeTooDeep      = "too_deep"             // 400
	CodeUnauthorized = "unauthorized"         // 401
	CodeOrigin       = "forbidden_origin"     // 403
	CodeHost         = "forbidden_host"       // 403
	CodeTooLarge     = "too_large"            // 413
	CodeRateLimit    = "rate_limit"           // 429
	CodeDraining     = "draining"             // 503
	CodeAuthDown     = "identity_unavailable" // 503
)

// Refusal is a request that was turned down. Its message is fit for the caller and repeats no credential or body.
type Refusal struct {
	Status     int
	Code       string
	Message    string
	RetryAfter time.Duration // zero if waiting does not help
}

func (r *Refusal) Error() string { return r.Message }

func refuse(status int, code, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Code: code, Message: fmt.Sprintf(format, args...)}
}

func (r *Refusal) retryAfter(wait time.Duration) *Refusal {
	r.RetryAfter = wait
	return r
}
