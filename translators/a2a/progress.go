package a2a

import (
	"bytes"
	"unicode"
	"unicode/utf8"

	"github.com/dragoman/dragoman/translators"
)

// keptProgress bounds the text that is kept for comparing. Past it, only a repeat of all of it is noticed.
const keptProgress = 1 << 20

// progress is the text of the working messages, which an artifact may repeat.
type progress struct {
	all  translators.Digest
	text []byte
	// These are places in text: of the last message, after the last tool call, and after the last repeat.
	last, called, repeated int
}

func (p *progress) isWhole() bool { return len(p.text) == p.all.Size }

func (p *progress) add(message []byte) {
	if p.isWhole() && len(p.text)+len(message) <= keptProgress {
		p.last, p.text = len(p.text), append(p.text, message...)
	}
	p.all.Add(message)
}

func (p *progress) afterCall() { p.called = p.all.Size }

// endsBefore reports whether a message begins a paragraph: after a tool call, or as
// a line of progress after one such as "Looking it up...". Any other may be a delta.
func (p *progress) endsBefore(message []byte) bool {
	first, _ := utf8.DecodeRune(message)
	if p.called > 0 && p.called == p.all.Size {
		return first != '\n'
	}
	last := p.text[p.last:]
	trailsOff := bytes.HasSuffix(last, []byte("..")) || bytes.HasSuffix(last, []byte("…"))
	return trailsOff && p.isWhole() && unicode.IsUpper(first) && bytes.Contains(bytes.TrimSpace(last), []byte(" "))
}

// find returns the place from which an artifact's first chunk may be a repeat, or -1.
func (p *progress) find(chunk []byte) int {
	if !p.isWhole() {
		return -1
	}
	trimmed := bytes.TrimRightFunc(p.text, unicode.IsSpace)
	for _, from := range [...]int{0, p.repeated, p.called, p.last, len(p.text) - len(chunk), len(trimmed) - len(chunk)} {
		if from < 0 || from > p.last || from == len(p.text) {
			continue
		}
		if n := min(len(p.text)-from, len(chunk)); bytes.Equal(p.text[from:from+n], chunk[:n]) {
			return from
		}
	}
	return -1
}
