package translators

import (
	"strconv"

	"github.com/dragoman/dragoman/core/event"
)

// UsageSum makes one [event.Usage] of several, for a dialect that reports usage once. Its zero value is empty.
type UsageSum struct {
	total event.TokenUsage
	sum   *event.Event
}

// Add counts a usage event. The first stays as it is until there is a second.
func (s *UsageSum) Add(e *event.Event) {
	s.total.Add(e)
	before := s.sum
	if s.sum = e.Clone(); before == nil {
		return
	}
	if !e.Has(event.FieldModel) {
		s.sum.Set(event.FieldModel, before.Get(event.FieldModel))
	}
	s.sum.Set(event.FieldData, nil).Set(event.FieldRest, nil) // they speak of one call
	s.sum.SetInt(event.FieldInput, s.total.Input).SetInt(event.FieldOutput, s.total.Output).SetInt(event.FieldTotal, s.total.Total)
	if s.total.Cost > 0 {
		s.sum.Set(event.FieldCost, strconv.AppendFloat(nil, s.total.Cost, 'g', 12, 64))
	}
}

// Take returns the sum, or nil if nothing was added, and starts again.
func (s *UsageSum) Take() *event.Event {
	sum := s.sum
	*s = UsageSum{}
	return sum
}
