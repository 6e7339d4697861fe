package normalize

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// successes are the statuses with which agents say that an answer is whole.
var successes = []string{
	"", "ok", "done", "success", "succeeded", "successful", "complete", "completed", "finished",
	"stop", "end_turn", "stop_sequence", "tool_calls", "tool-calls", "tool_use",
}

var shortfalls = map[string]string{
	"length":             "The answer was cut off at the token limit.",
	"content_filter":     "The answer was stopped by a content filter.",
	"paused":             "The agent paused a long turn. Send a message to go on.",
	"incomplete":         "The answer stops in the middle of a tool call.",
	"tool_limit_reached": "The agent reached its limit of tool calls before it had finished.",
}

// synonyms are the codes of notices that say the same as a status.
var synonyms = map[string]string{"max_tokens": "length", "model_context_window_exceeded": "length", "refusal": "content_filter"}

func (t *Normalizer) end(e *event.Event) {
	status := "cancelled"
	if e.Kind == event.Done {
		status = "done"
		if isSuccess(e) && slices.ContainsFunc(t.pending, func(c *call) bool { return c.scope == &t.root && c.isCut() }) {
			e.SetString(event.FieldStatus, "incomplete")
		}
	}
	for len(t.scopes) > 0 {
		end := event.New(event.ChildEnd).SetString(event.FieldStatus, status).SetBool(event.FieldImplied, true)
		end.Time = t.now
		t.endChild(t.scopes[len(t.scopes)-1], end)
	}
	t.settle(&t.root)
	switch {
	case e.Kind == event.Error && e.Text(event.FieldMessage) == "":
		e.SetString(event.FieldMessage, "the agent failed and gave no reason")
	case e.Kind == event.Done && (!isSuccess(e) || e.Bool(event.FieldPartial)):
		t.warnOf(e.SetBool(event.FieldPartial, true))
	}
	t.ended = true
	t.emit(e)
}

func isSuccess(done *event.Event) bool {
	return slices.Contains(successes, strings.ToLower(done.Text(event.FieldStatus)))
}

// warnOf tells the user why an answer is not whole, unless the agent has.
// Most dialects have only one ending that is no failure, so this is all that shows it.
func (t *Normalizer) warnOf(done *event.Event) {
	status := cmp.Or(done.Text(event.FieldStatus), "partial")
	if cmp.Or(synonyms[t.noticed], t.noticed) == status {
		return
	}
	message := cmp.Or(done.Text(event.FieldMessage), shortfalls[status], fmt.Sprintf("The agent ended with %q, so the answer may not be whole.", status))
	t.emit(t.make(event.Notice, &t.root).SetString(event.FieldStatus, "warning").SetString(event.FieldCode, status).SetString(event.FieldMessage, message))
}
