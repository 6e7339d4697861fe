package core

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
)

// The bounds of a quotation, in characters: of the whole prompt, of a message, and of a call or its result.
const (
	quotedPrompt  = 100_000
	quotedMessage = 12_000
	quotedTool    = 600
)

// QuotedPrompt is Prompt behind the earlier turns, for an agent that turns out to have lost its session.
func (t *Turn) QuotedPrompt(ctx context.Context) (string, error) {
	all, err := t.Messages(ctx)
	if err != nil {
		return "", err
	}
	return quoted(all[:max(0, len(all)-len(t.Input))], t.Prompt, 0), nil
}

// quoted puts the conversation before a prompt, for an agent that has not seen
// it. To stay within the agent's limit, or if that is 0 its own, it leaves out the oldest part.
func quoted(earlier []event.Message, prompt string, limit int) string {
	const opening, omission, closing = "For context, the conversation so far:\n\n", "[...] ", "---\n\n"
	limit = cmp.Or(limit, quotedPrompt)
	var quotes []string
	for i, length := len(earlier)-1, 0; i >= 0 && length <= limit; i-- {
		quotes = append(quotes, quoteOf(earlier[i]))
		length += utf8.RuneCountInString(quotes[len(quotes)-1])
	}
	slices.Reverse(quotes)
	history := strings.Join(quotes, "")
	room := limit - len(opening) - len(closing) - utf8.RuneCountInString(prompt)
	switch {
	case history == "" || room <= len(omission):
		return prompt
	case utf8.RuneCountInString(history) > room:
		history = omission + lastCharacters(history, room-len(omission))
	}
	return opening + history + closing + prompt
}

func quoteOf(m event.Message) string {
	var lines []string
	switch {
	case m.Role == event.RoleTool:
		lines = append(lines, abridged(m.Text, quotedTool))
	case m.Text != "":
		lines = append(lines, abridged(m.Text, quotedMessage))
	}
	for _, file := range m.Files {
		lines = append(lines, "[Attachment: "+shortened(file.Name, maxTitle)+"]")
	}
	for _, call := range m.Calls {
		lines = append(lines, "[Called "+abridged(call.Name+" "+call.Args, quotedTool)+"]")
	}
	if len(lines) == 0 {
		return ""
	}
	return m.Role + ": " + strings.Join(lines, "\n") + "\n\n"
}

func abridged(text string, limit int) string {
	if short := shortened(text, limit); len(short) < len(text) {
		return short + " [...]"
	}
	return text
}

func lastCharacters(text string, count int) string {
	start := len(text)
	for range count {
		_, size := utf8.DecodeLastRuneInString(text[:start])
		start -= size
	}
	return text[start:]
}
