package core

import (
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
)

func TestAQuoteKeepsTheNewestHistoryThatFits(t *testing.T) {
	earlier := []event.Message{{Role: event.RoleUser, Text: strings.Repeat("é", 30)}, {Role: event.RoleAssistant, Text: "newest"}}
	whole := quoted(earlier, "why?", 0)
	size := utf8.RuneCountInString(whole)
	for limit := len("why?"); limit <= size; limit++ {
		got := quoted(earlier, "why?", limit)
		if utf8.RuneCountInString(got) > limit || !utf8.ValidString(got) || !strings.HasSuffix(got, "why?") || (got == whole) != (limit == size) {
			t.Errorf("a limit of %d gave %q", limit, got)
		}
	}
	const want = "For context, the conversation so far:\n\n[...] éé\n\nassistant: newest\n\n---\n\nwhy?"
	if got := quoted(earlier, "why?", utf8.RuneCountInString(want)); got != want {
		t.Errorf("got %q", got)
	}
}
