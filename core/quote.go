package core

import (
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
)

// quoted puts the conversation before a prompt, for an agent that has not seen
// it. To stay within limit characters, if that is not 0, it leaves out the oldest part.
func quoted(earlier []event.Message, prompt string, limit int) string {
	const opening, omission, closing = "For context, the conversation so far:\n\n", "[...] ", "---\n\n"
	var text strings.Builder
	for _, message := range earlier {
		if message.Text != "" && (message.Role == event.RoleUser || message.Role == event.RoleAssistant) {
			text.WriteString(message.Role + ": " + message.Text + "\n\n")
		}
	}
	history := text.String()
	room := limit - len(opening) - len(closing) - utf8.RuneCountInString(prompt)
	switch {
	case history == "" || limit > 0 && room <= len(omission):
		return prompt
	case limit > 0 && utf8.RuneCountInString(history) > room:
		history = omission + lastCharacters(history, room-len(omission))
	}
	return opening + history + closing + prompt
}

func lastCharacters(text string, count int) string {
	start := len(text)
	for range count {
		_, size := utf8.DecodeLastRuneInString(text[:start])
		start -= size
	}
	return text[start:]
}
