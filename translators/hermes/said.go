package hermes

import (
	"hash/crc32"
	"strings"

	"github.com/dragoman/dragoman/internal/jsonscan"
)

// said remembers the answer so far, in constant space. An interim frame may
// hold the next segment or the whole text again, and only this tells which.
type said struct {
	// streamed is true once a token has come.
	streamed bool
	size     int
	sum      uint32
	// segment is the checksum of the last interim frame's text.
	segment uint32
	scratch []byte
}

// keptScratch is the largest buffer that a stream keeps between frames.
const keptScratch = 64 << 10

func (s *said) addToken(text []byte) {
	s.scratch = jsonscan.AppendUnescaped(s.scratch[:0], jsonscan.Inside(text))
	s.streamed = s.streamed || len(s.scratch) > 0
	s.add(s.scratch)
	if cap(s.scratch) > keptScratch {
		s.scratch = nil
	}
}

func (s *said) add(text []byte) {
	s.size, s.sum = s.size+len(text), crc32.Update(s.sum, crc32.IEEETable, text)
}

// addSegment returns the part of text that is new, and whether it begins a message.
func (s *said) addSegment(text string) (news string, fresh bool) {
	s.segment = checksum(strings.TrimSpace(text))
	if len(text) >= s.size && checksum(text[:s.size]) == s.sum {
		text = text[s.size:]
	} else if fresh = true; text != "" {
		s.add([]byte("\n\n"))
	}
	s.add([]byte(text))
	return text, fresh
}

// endsWith reports whether text is the last segment.
func (s *said) endsWith(text string) bool { return s.segment == checksum(strings.TrimSpace(text)) }

func checksum(text string) uint32 { return crc32.ChecksumIEEE([]byte(text)) }

// lastTurn is the assistant's texts after the last user message of a transcript.
func lastTurn(messages []byte) (texts []string) {
	for all := jsonscan.Walk(messages); all.Next(); {
		role := jsonscan.Get(all.Value, "role")
		if jsonscan.Says(role, "user") {
			texts = nil
		}
		if !jsonscan.Says(role, "assistant") || string(jsonscan.Get(all.Value, "_error")) == "true" {
			continue
		}
		if text := contentText(jsonscan.Get(all.Value, "content")); strings.TrimSpace(text) != "" {
			texts = append(texts, text)
		}
	}
	return texts
}

// contentText reads a message's content, which is a string or a list of parts.
func contentText(content []byte) string {
	if jsonscan.IsString(content) {
		return jsonscan.Text(content)
	}
	var text strings.Builder
	for parts := jsonscan.Walk(content); parts.Next(); {
		switch jsonscan.Text(jsonscan.Get(parts.Value, "type")) {
		case "", "text", "output_text":
			text.WriteString(jsonscan.Text(jsonscan.Get(parts.Value, "text")))
		}
	}
	return text.String()
}
