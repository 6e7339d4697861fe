package openai

import (
	"regexp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// Chat UIs ask for a title, tags or suggestions with a request that repeats the
// conversation, and nothing but its words and form tells it from the user's next message.
var (
	aboutTheChat = regexp.MustCompile(`(?is)\b(title|summar\w+|tags|follow-?ups?|name)\b.*\b(this|the|our) (chat|conversation|dialog\w*|thread)\b` +
		`|\b(this|the|our) (chat|conversation|dialog\w*|thread)\b.*\b(title|summar\w+|tags|follow-?ups?)\b` +
		`|^\W*(task\W+)?(please )?(generate|give|create|suggest|write|propose)\b.{0,80}\b(title|tags|follow-?up)`)
	verdict = regexp.MustCompile(`(?i)^\W*(y|n|yes|yeah|yep|no|nope|ok|okay|sure|approve|allow|confirm|deny|reject|cancel|stop|don.t|do not|go ahead)\b`)
)

// shortReply is the most words that count as an answer whatever they are.
const shortReply = 6

// isSideRequest reports whether a message is not the user's next one. changed
// says that it differs from the conversation's last request in whether it streams.
// In doubt it is a side request, which leaves a prompt open.
func isSideRequest(last event.Message, waiting downstreams.Waiting, changed bool) bool {
	if last.Role != event.RoleUser || verdict.MatchString(last.Text) {
		return false
	}
	if len(waiting.Shown) == 0 {
		return changed && aboutTheChat.MatchString(last.Text)
	}
	approves := slices.ContainsFunc(waiting.Shown, func(prompt *event.Event) bool { return !prompt.Is(event.FieldType, "question") })
	return aboutTheChat.MatchString(last.Text) || (approves || changed) && len(strings.Fields(last.Text)) > shortReply
}
