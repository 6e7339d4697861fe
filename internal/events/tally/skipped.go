package tally

import (
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// sampleSize bounds what is kept of a skipped frame's name and of its data.
const sampleSize = 1024

// Skipped is a decoder's error, with the start of the frame that caused it.
type Skipped struct {
	error
	Name, Data string
}

// Skip adds a frame to its error.
func Skip(frame *event.Frame, err error) error {
	sample := func(b []byte) string { return strings.ToValidUTF8(string(b[:min(len(b), sampleSize)]), "\uFFFD") }
	return &Skipped{err, sample(frame.Name), sample(frame.Data)}
}

// Unwrap returns the decoder's error.
func (s *Skipped) Unwrap() error { return s.error }
