package kdcube

import (
	"strings"

	"github.com/dragoman/dragoman/translators"
)

var tracebackMark = []byte("Traceback (most recent call last)")

// Scrub returns an envelope without its user_obj and its tracebacks, or nil if it is not JSON.
func Scrub(envelope []byte) []byte {
	clean := translators.AppendClean(nil, envelope, true)
	if translators.Check(clean) != nil {
		return nil
	}
	return appendScrubbed(nil, translators.AppendWithout(nil, clean, []string{"user_obj"}))
}

// appendScrubbed appends a clean value with each Python traceback reduced to its exception.
func appendScrubbed(dst, value []byte) []byte {
	if translators.IsString(value) {
		return appendScrubbedString(dst, value)
	}
	if !translators.IsObject(value) && !translators.IsArray(value) {
		return append(dst, value...)
	}
	dst = append(dst, value[0])
	empty := len(dst)
	for member := translators.Walk(value); member.Next(); {
		if len(dst) > empty {
			dst = append(dst, ',')
		}
		if member.Key != nil {
			dst = append(append(dst, member.Key...), ':')
		}
		if translators.Says(member.Key, "final_answer") {
			dst = append(dst, member.Value...)
		} else {
			dst = appendScrubbed(dst, member.Value)
		}
	}
	if translators.IsObject(value) {
		return append(dst, '}')
	}
	return append(dst, ']')
}

func appendScrubbedString(dst, value []byte) []byte {
	text := translators.Text(value)
	before, trace, found := strings.Cut(text, string(tracebackMark))
	if !found {
		return append(dst, value...)
	}
	if payload := translators.Cleaned([]byte(strings.TrimSpace(text))); translators.IsObject(payload) || translators.IsArray(payload) {
		return translators.AppendQuoted(dst, appendScrubbed(nil, payload))
	}
	return translators.AppendQuoted(dst, before+exception(trace))
}

// exception is the line that follows the frames of the last traceback in a chain.
func exception(trace string) string {
	if at := strings.LastIndex(trace, string(tracebackMark)); at >= 0 {
		trace = trace[at:]
	}
	_, frames, _ := strings.Cut(trace, "\n")
	for line := range strings.Lines(frames) {
		if text := strings.TrimSpace(line); text != "" && line[0] != ' ' && line[0] != '\t' {
			return text
		}
	}
	return "internal error in the agent"
}
