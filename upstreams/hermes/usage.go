package hermes

import (
	"context"
	"net/url"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

// totalsTimeout is all that a turn will wait for the sake of its usage.
const totalsTimeout = time.Second

// totals is what a session had used before a turn. A server reports running
// totals, and clients of other dialects expect the turn's own share.
type totals struct {
	Input  int64   `json:"input_tokens"`
	Output int64   `json:"output_tokens"`
	Cost   float64 `json:"estimated_cost"`
}

// readTotals is best effort: without it, a turn reports the totals.
func (l *link) readTotals(ctx context.Context) totals {
	ctx, cancel := context.WithTimeout(ctx, totalsTimeout)
	defer cancel()
	var reply struct {
		Session totals `json:"session"`
	}
	query := url.Values{"session_id": {l.Handle().Session}, "messages": {"0"}}
	if l.logins.call(ctx, l.turn, upstreams.Request{Path: "/api/session", Query: query}, &reply) != nil {
		return totals{}
	}
	return reply.Session
}

// deduct leaves counts alone that have not grown: the agent has then started again from zero.
func (t totals) deduct(usage *event.Event) {
	input, output := usage.Int(event.FieldInput)-t.Input, usage.Int(event.FieldOutput)-t.Output
	if t == (totals{}) || input <= 0 || output < 0 {
		return
	}
	usage.SetInt(event.FieldInput, input).SetInt(event.FieldOutput, output).SetInt(event.FieldTotal, input+output)
	if cost, err := strconv.ParseFloat(usage.Text(event.FieldCost), 64); err == nil && t.Cost > 0 && cost >= t.Cost {
		usage.Set(event.FieldCost, strconv.AppendFloat(nil, cost-t.Cost, 'g', 9, 64))
	}
}
