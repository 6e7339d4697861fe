package core

import (
	"errors"
	"slices"

	"github.com/dragoman/dragoman/internal/events/tally"
)

const maxSkippedSamples = 5

// SkippedFrames are the frames of a run that could not be decoded, and so are not in its log.
type SkippedFrames struct {
	Count int `json:"count"`
	// Samples are the first few that differ, with secrets masked. They are for operators.
	Samples []SkippedFrame `json:"samples,omitempty"`
}

// SkippedFrame is the start of a frame, and why it was skipped.
type SkippedFrame struct {
	Name    string `json:"name,omitempty"`
	Data    string `json:"data"`
	Problem string `json:"problem"`
}

// with returns a changed copy, since a settlement reads the old one without the run's lock. s may be nil.
func (s *SkippedFrames) with(err error, m mask) *SkippedFrames {
	var next SkippedFrames
	if s != nil {
		next = *s
	}
	next.Count++
	if frame, known := errors.AsType[*tally.Skipped](err); known && len(next.Samples) < maxSkippedSamples {
		sample := SkippedFrame{m.forLog(frame.Name), m.forLog(frame.Data), shortened(m.forLog(err.Error()), maxReason)}
		if !slices.Contains(next.Samples, sample) {
			next.Samples = append(slices.Clip(next.Samples), sample)
		}
	}
	return &next
}
