package console

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
)

func TestTheProxysOwnEventsHaveNoRule(t *testing.T) {
	at := func(time int64, kind event.Kind) *event.Event {
		e := event.New(kind)
		e.Time = time
		return e
	}
	var o origins
	for i, step := range []struct {
		event *event.Event
		want  string
	}{
		{at(1, event.Start), ""},
		{at(2, event.Text).SetString(event.FieldRule, "t:1"), `"t:1"`},
		{at(2, event.Steer), ""},
		{at(3, event.Phase), ""},
		{at(4, event.Text), `"t:1"`},
		{at(4, event.Usage), `"t:1"`},
		{at(4, event.ToolStart).SetBool(event.FieldImplied, true), ""},
		{at(5, event.Custom).Set(event.FieldRule, []byte(`""`)).SetBool(event.FieldVerbatim, true), `""`},
		{at(6, event.Custom).SetBool(event.FieldVerbatim, true), `""`},
		{at(6, event.Error), ""},
	} {
		if got := string(o.ruleOf(step.event)); got != step.want {
			t.Errorf("event %d (%v): got %q, want %q", i, step.event, got, step.want)
		}
	}
}
