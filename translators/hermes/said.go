package hermes

import (
	"strings"

	"github.com/dragoman/dragoman/translators"
)

// said remembers the answer so far, in constant space. An interim frame may
// hold the next segment or the whole text again, and only this tells which.
type said struct {
	// streamed is true once a token has come.
	streamed bool
	whole    translators.Digest
	// segment is the last interim frame's text.
	segment translators.Digest
}

func (s *said) addToken(text []byte) {
	s.streamed = s.streamed || len(translators.Inside(text)) > 0
	s.whole.AddString(text)
}

// addSegment returns the part of text that is new, and whether it begins a message.
func (s *said) addSegment(text string) (news string, fresh bool) {
	s.segment = translators.DigestOf(strings.TrimSpace(text))
	if s.whole.Begins(text) {
		text = text[s.whole.Size:]
	} else if fresh = true; text != "" {
		s.whole.Add([]byte("\n\n"))
	}
	s.whole.Add([]byte(text))
	return text, fresh
}

// endsWith reports whether text is the last segment.
func (s *said) endsWith(text string) bool {
	return s.segment == translators.DigestOf(strings.TrimSpace(text))
}

// lastTurn is the assistant's texts after the last user message of a transcript.
func lastTurn(messages []byte) (texts []string) {
	for all := translators.Walk(messages); all.Next(); {
		role := translators.Get(all.Value, "role")
		if translators.Says(role, "user") {
			texts = nil
		}
		if !translators.Says(role, "assistant") || string(translators.Get(all.Value, "_error")) == "true" {
			continue
		}
		if text := contentText(translators.Get(all.Value, "content")); strings.TrimSpace(text) != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// contentText reads a message's content, which is a string or a list of parts.
func contentText(content []byte) string {
	if translators.IsString(content) {
		return translators.Text(content)
	}
	var text strings.Builder
	for parts := translators.Walk(content); parts.Next(); {
		switch translators.Text(translators.Get(parts.Value, "type")) {
		case "", "text", "output_text":
			text.WriteString(translators.Text(translators.Get(parts.Value, "text")))
		}
	}
	return text.String()
}
