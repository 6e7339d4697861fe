package check

import (
	"bytes"
	"encoding/json"
	"fmt"
	"hash"
	"hash/fnv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
)

// judge holds one dialect's rules and what they remember of a stream.
type judge interface {
	// frame judges the stream's current frame, whose data is JSON.
	frame()
	// finish judges a stream that has ended in good order.
	finish()
}

type ending string

const (
	done      ending = "done"
	cancelled ending = "cancelled"
	failed    ending = "error"
)

// progress is what a live check needs to know of a run.
type progress struct {
	ending ending
	// content is set once the agent has said or done something.
	content bool
	// asking is set while the agent waits for the user.
	asking bool
	// settled is set when a stream that outlives its run has no more to say of it.
	settled bool
	// cursor is the last sequence number, or 0.
	cursor int64
	// text sums up the answer.
	text hash.Hash64
}

// place locates a finding.
type place struct {
	frame, line int
	excerpt     string
}

// stream is one stream under judgement.
type stream struct {
	progress
	report  *Report
	options Options
	judge   judge
	framing *framing // nil for frames in memory
	step    string
	// conversation, if set, is the only one to judge on a stream that carries several.
	conversation string

	// The current frame.
	count, line int
	name, id    string
	data        []byte
	value       any
}

var decoding = sonic.Config{CaseSensitive: true, UseNumber: true, CopyString: true}.Froze()

func newStream(report *Report, options Options, d dialect) *stream {
	s := &stream{report: report, options: options, progress: progress{text: fnv.New64a()}}
	s.judge = d(s)
	return s
}

func (s *stream) take(frame *event.Frame, line int) {
	s.count++
	s.report.Frames++
	s.line, s.name, s.id = line, string(frame.Name), string(frame.ID)
	s.data, s.value = append(s.data[:0], frame.Data...), nil
	if !utf8.Valid(s.data) {
		s.flag(validUTF8, "expected UTF-8, found other bytes, which clients show as U+FFFD")
		s.data = bytes.ToValidUTF8(s.data, []byte("\uFFFD"))
	}
	if mender, can := s.judge.(interface{ mend() }); can {
		mender.mend()
	}
	// sonic lets bad escapes and control characters through, and JSON.parse does not.
	if !json.Valid(s.data) {
		s.flag(validJSON, "expected JSON, but: %v", json.Unmarshal(s.data, new(json.RawMessage)))
		return
	}
	if decoding.Unmarshal(s.data, &s.value) != nil {
		s.flag(validJSON, "expected JSON of a depth that can be decoded")
		return
	}
	s.judge.frame()
}

// decode fills what it can of a typed view of the frame. Shapes report the fields that do not fit.
func (s *stream) decode(view any) { _ = decoding.Unmarshal(s.data, view) }

// require reports under rule each way in which the frame misses the shape.
func (s *stream) require(rule *Rule, subject string, want shape) bool {
	fits := true
	for _, found := range inspect(want, s.value) {
		if found.kind == misfit {
			s.flag(rule, "%s: %s", subject, found.text)
			fits = false
		}
	}
	return fits
}

func (s *stream) say(text string) {
	s.content = true
	_, _ = s.text.Write([]byte(text))
}

func (s *stream) finish() {
	if s.count == 0 {
		s.flagAt(place{}, readable, "expected events, found none")
		return
	}
	s.judge.finish()
}

// flagUnended reports a run without an ending, which is no fault while the agent waits for the user.
func (s *stream) flagUnended(expected string) {
	if s.asking {
		s.flag(notParked, "expected an answer and then %s, but the stream stops at a question", expected)
	} else {
		s.flag(hasEnding, "expected %s before the stream ends", expected)
	}
}

func (s *stream) here() place {
	return place{frame: s.count, line: s.line, excerpt: excerpt(s.name, s.data)}
}

func (s *stream) flag(rule *Rule, format string, args ...any) {
	s.flagAt(s.here(), rule, format, args...)
}

func (s *stream) flagAt(at place, rule *Rule, format string, args ...any) {
	severity := rule.Severity
	if rule.wireOnly && !s.options.Wire {
		severity = Warning
	}
	s.report.add(Finding{
		Rule: rule.ID, Severity: severity, Step: s.step, Frame: at.frame, Line: at.line, Excerpt: at.excerpt,
		Message: printable(fmt.Sprintf(format, args...), messageLength),
	})
}

const (
	excerptLength = 160
	messageLength = 400
)

func excerpt(name string, data []byte) string {
	start := string(data[:min(len(data), utf8.UTFMax*(excerptLength+1))])
	return printable(strings.TrimSpace(name+" "+start), excerptLength)
}

// printable shortens a server's text, and keeps it from steering a terminal or breaking a line.
func printable(text string, limit int) string {
	var out []rune
	for _, r := range text {
		if len(out) == limit {
			return string(out) + "…"
		}
		if !unicode.IsGraphic(r) {
			r = ' '
		}
		out = append(out, r)
	}
	return string(out)
}
