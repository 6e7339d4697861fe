package mapping

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// unreadable marks the error of a frame that is not JSON as [event.ErrTextLost],
// if the frame looks like one that holds words of the answer or of a call's arguments.
func (s *scan) unreadable(data []byte, err error) error {
	for _, rule := range s.table.decodeRules {
		if rule.takes(s.frameName()) && s.resembles(rule, data) {
			return fmt.Errorf("%w: %w", event.ErrTextLost, err)
		}
	}
	return err
}

// resembles reports whether a rule emits such words, and the data has every
// string that the rule asks for or, if it asks for none, the member that it reads.
func (s *scan) resembles(rule *decodeRule, data []byte) bool {
	words := rule.wordsSetter()
	if words == nil {
		return false
	}
	specific := len(rule.frames) > 0
	for _, c := range rule.when {
		if c.negated || c.test == testExists || slices.ContainsFunc(c.values, func(v comparand) bool { return !jsonscan.IsString(v.raw) }) {
			continue
		}
		if !slices.ContainsFunc(c.values, func(v comparand) bool { return bytes.Contains(data, []byte(v.text)) }) {
			return false
		}
		specific = true
	}
	if specific || words.value.op != opRef || words.value.ref.slot < 0 {
		return specific
	}
	return bytes.Contains(data, []byte(s.table.paths.Name(words.value.ref.slot)))
}

func (r *decodeRule) wordsSetter() *setter {
	first := &r.emissions[0]
	if first.kind != event.Text && first.kind != event.Final && first.kind != event.ToolArgs {
		return nil
	}
	for i := range first.set {
		if field := first.set[i].field; field == event.FieldText || field == event.FieldDelta {
			return &first.set[i]
		}
	}
	return nil
}
