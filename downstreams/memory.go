package downstreams

import (
	"context"
	"net/http"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/budget"
)

// Reserve counts the memory for a large response against limits.memory, until
// it has been sent. If there is no room within a few seconds, it fails with a 503.
func (c *Call) Reserve(bytes int) error {
	if bytes <= budget.Small {
		return nil
	}
	hold := budget.Process.Hold(budget.Responses, budget.User(c.Who.Tenant, c.Who.User))
	c.OnDone(hold.Close)
	ctx, cancel := context.WithTimeout(c.Context(), budget.Patience)
	defer cancel()
	if hold.Set(ctx, bytes) != nil {
		return &Refusal{Status: http.StatusServiceUnavailable, Code: "overloaded", Message: "the proxy is at its limit of memory (limits.memory)", RetryAfter: 2 * time.Second}
	}
	return nil
}

// ReserveFor is [Call.Reserve] for a response that holds the words of some messages.
func (c *Call) ReserveFor(messages []event.Message) error {
	const copies, overhead = 3, 256 // the messages, their JSON, and the response's own buffer
	bytes := 0
	for i := range messages {
		m := &messages[i]
		bytes += overhead + len(m.Text) + len(m.Reasoning) + len(m.Citations)
		for _, call := range m.Calls {
			bytes += len(call.Args)
		}
	}
	return c.Reserve(copies * bytes)
}
