package console

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/draft"
	"github.com/dragoman/dragoman/mapping"
)

// Any user may send a table and a recording, so the work and the answer are bounded.
const (
	trialsAtOnce     = 2
	largestRecording = 256 << 10
	shownFrames      = 500
	// shownPerFrame is for a frame's events, and for the rules that missed it.
	shownPerFrame = 20
	excerptSize   = 2000
	// tableName stands for a file's name in the FILE:LINE of the typed table.
	tableName = "table"
)

type trial struct {
	Recording string `json:"recording"`
	Table     string `json:"table"`
	// Name is the dialect of a draft.
	Name string `json:"name"`
}

// withTrial reads a request, and waits for its turn to work on it.
func (con *console) withTrial(c *downstreams.Call, work func(trial) error) error {
	var body trial
	if err := c.Decode(&body); err != nil {
		return err
	}
	switch {
	case len(body.Recording) > largestRecording:
		return downstreams.Refuse(http.StatusRequestEntityTooLarge, "the recording is larger than the limit of %d KiB; one short reply is enough", largestRecording>>10)
	case !utf8.ValidString(body.Recording): // gzip would be unpacked, past the limit
		return downstreams.Invalid("the recording is not text")
	}
	select {
	case con.trials <- struct{}{}:
		defer func() { <-con.trials }()
		return work(body)
	case <-c.ClientContext().Done():
		return downstreams.Refuse(http.StatusRequestTimeout, "the request ended before its turn came")
	}
}

func (con *console) draft(c *downstreams.Call) error {
	return con.withTrial(c, func(body trial) error {
		table, err := draft.Table([]byte(body.Recording), shortened(body.Name))
		if err != nil {
			return downstreams.Invalid("%v", err)
		}
		return c.JSON(struct {
			Table string `json:"table"`
		}{table})
	})
}

// explanation is what a table makes of a recording. A mistake in either is part of it, and no failure of the request.
type explanation struct {
	Steps    []step   `json:"steps"`
	Errors   []string `json:"errors,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
}

type step struct {
	draft.Step
	// Suggestion is a rule for a frame that none matched.
	Suggestion string `json:"suggestion,omitempty"`
}

func (con *console) explain(c *downstreams.Call) error {
	return con.withTrial(c, func(body trial) error {
		var result explanation
		err := mapping.Try(mapping.Text{Name: tableName, YAML: body.Table}, func(table *mapping.Table, warnings []error) {
			result.Warnings = linesOf(errors.Join(warnings...))
			result.read(table, body.Recording)
		})
		result.Errors = append(result.Errors, linesOf(err)...)
		return c.JSON(result)
	})
}

var errEnough = fmt.Errorf("only the first %d frames are shown", shownFrames)

func (x *explanation) read(table *mapping.Table, recording string) {
	source := &stoppableReader{Reader: strings.NewReader(recording)}
	err := draft.ExplainEach(table, source, func(s draft.Step) {
		if source.stopped = len(x.Steps) == shownFrames; source.stopped {
			return
		}
		var suggestion string
		if s.Rule == "" {
			suggestion = table.Suggest([]byte(s.Data), s.Name)
		}
		s.Data, s.Missed, s.Events = excerpt(s.Data), firstOf(s.Missed), firstOf(s.Events)
		x.Steps = append(x.Steps, step{s, suggestion})
	})
	if source.stopped {
		x.Warnings = append(x.Warnings, errEnough.Error())
	} else {
		x.Errors = linesOf(err)
	}
}

// stoppableReader yields small pieces, so that few frames are decoded after a stop.
type stoppableReader struct {
	io.Reader
	stopped bool
}

func (r *stoppableReader) Read(p []byte) (int, error) {
	if r.stopped {
		return 0, errEnough
	}
	return r.Reader.Read(p[:min(len(p), 1024)])
}

func linesOf(err error) []string {
	if err == nil {
		return nil
	}
	return firstOf(strings.Split(err.Error(), "\n"))
}

func firstOf(lines []string) (first []string) {
	for _, line := range lines[:min(len(lines), shownPerFrame)] {
		first = append(first, excerpt(line))
	}
	if more := len(lines) - len(first); more > 0 {
		first = append(first, fmt.Sprintf("… and %d more", more))
	}
	return first
}

func excerpt(text string) string {
	if len(text) <= excerptSize {
		return text
	}
	return strings.ToValidUTF8(text[:excerptSize], "") + "…"
}
