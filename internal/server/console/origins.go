package console

import "github.com/dragoman/dragoman/core/event"

// origins tells which rule decoded each event of a log. A log leaves a rule out
// where it repeats, but the events that the proxy makes have none either.
type origins struct {
	rule []byte
	// kinds are those that the rule has emitted, and time is when it last did.
	kinds [256]bool
	time  int64
}

// ruleOf returns the rule as a JSON string, which is empty if no rule matched,
// or nil if the event came from no frame.
func (o *origins) ruleOf(e *event.Event) []byte {
	if rule := e.Get(event.FieldRule); rule != nil {
		o.rule, o.kinds = append(o.rule[:0], rule...), [256]bool{}
	} else if !o.repeats(e) {
		return nil
	}
	o.kinds[e.Kind], o.time = true, e.Time
	return o.rule
}

func (o *origins) repeats(e *event.Event) bool {
	switch {
	case o.rule == nil || e.Kind.Ends() || e.Bool(event.FieldImplied):
		return false
	case string(o.rule) == `""`:
		return e.Bool(event.FieldVerbatim)
	case o.kinds[e.Kind]:
		return true
	case e.Kind == event.Steer || e.Kind == event.Answer:
		return false // a user's doing, even within the same millisecond
	}
	return e.Time == o.time // one frame can make events of several kinds
}
