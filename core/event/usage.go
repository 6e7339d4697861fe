package event

import (
	"math"
	"strconv"
)

// TokenUsage is the sum of some [Usage] events, each of which reports one model call.
type TokenUsage struct {
	Input  int64 `json:"input"`
	Output int64 `json:"output"`
	Total  int64 `json:"total"`
	// Cost is in US dollars.
	Cost float64 `json:"cost,omitempty"`
}

// Add counts a Usage event. What is negative counts as nothing.
func (u *TokenUsage) Add(e *Event) {
	input, output := max(e.Int(FieldInput), 0), max(e.Int(FieldOutput), 0)
	u.Input, u.Output, u.Total = u.Input+input, u.Output+output, u.Total+max(e.Int(FieldTotal), input+output)
	if cost, err := strconv.ParseFloat(string(e.Get(FieldCost)), 64); err == nil && cost > 0 && !math.IsInf(u.Cost+cost, 0) {
		u.Cost += cost
	}
}
