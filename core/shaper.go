package core

import (
	"bytes"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

const (
	// shapeWindow is the least time between merged deltas, in milliseconds.
	shapeWindow = 100
	// shapeBytes bounds the text that one window holds.
	shapeBytes = 1 << 20
)

// shaper merges deltas. It goes by the times in the log and never by a clock,
// so that a replay merges exactly as the live stream did.
type shaper struct {
	out func(*event.Event)
	// until is the time before which deltas are held.
	until int64
	held  []*merged // the first count are in use
	count int
	size  int
}

// merged is a run of deltas of one kind, in one message of one child.
type merged struct {
	first []byte // as a record
	head  event.Event
	text  []byte
}

func (s *shaper) take(e *event.Event) {
	s.reach(e.Time)
	switch {
	case runsAlongside(e.Kind):
		s.out(e)
	case e.Kind != event.Text && e.Kind != event.Reasoning:
		s.flush()
		s.out(e)
	case e.Time >= s.until:
		s.until = e.Time + shapeWindow
		s.out(e)
	default:
		s.hold(e)
	}
}

// runsAlongside reports whether a kind streams beside the text, in pieces as
// small. If each piece flushed the window, nothing would be merged.
func runsAlongside(kind event.Kind) bool {
	return kind == event.Bookkeeping || kind == event.ToolArgs || kind == event.Artifact || kind == event.Activity || kind == event.StatePatch
}

// reach is told that no event before a time is still to come.
func (s *shaper) reach(millis int64) {
	if s.count > 0 && millis >= s.until {
		s.flush()
		s.until += shapeWindow
	}
}

func (s *shaper) hold(e *event.Event) {
	var into *merged
	for _, m := range s.held[:s.count] {
		if bytes.Equal(m.head.Get(event.FieldChild), e.Get(event.FieldChild)) {
			into = m
		}
	}
	if into == nil || into.head.Kind != e.Kind || e.Has(event.FieldFresh) {
		if s.count == len(s.held) {
			s.held = append(s.held, &merged{})
		}
		into, s.count = s.held[s.count], s.count+1
		into.first, into.text = appendRecord(into.first[:0], e), append(into.text[:0], '"')
		readRecord(into.first, &into.head)
		s.size += len(into.first)
	}
	text := jsonscan.Inside(e.Get(event.FieldText))
	into.text, s.size = append(into.text, text...), s.size+len(text)
	if s.size > shapeBytes {
		s.flush()
	}
}

func (s *shaper) flush() {
	for _, m := range s.held[:s.count] {
		m.text = append(m.text, '"')
		s.out(m.head.Set(event.FieldText, m.text))
	}
	if s.size > 2*shapeBytes {
		s.held = nil // grown for one huge delta
	}
	s.count, s.size = 0, 0
}
