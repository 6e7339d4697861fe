// Package check judges agent chat streams against numbered rules: a recording
// or a live server. It shares no code with the mapping tables or the
// translators, so that it is a second opinion on them.
package check

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// Options says what to check against. Only Dialect is required.
type Options struct {
	// Dialect is agui, kap, hermes, kdcube, koder or a2a.
	Dialect string
	// Legacy adds the needs of AG-UI clients before 1.0.
	Legacy bool
	// Wire takes the input for exactly what a server sent to a default client,
	// so that line ends and event rate are the server's doing.
	Wire bool

	// The rest applies to a live server.

	// Headers go with every request.
	Headers map[string]string
	// Password logs in to a Hermes server.
	Password string
	// Agent is sent in the dialect's field that picks an agent, model or bundle.
	Agent string
	// Prompt should get a short answer, and SlowPrompt one that takes some seconds.
	Prompt, SlowPrompt string
	// Timeout bounds each step. The default is a minute.
	Timeout time.Duration
}

// dialect makes the judge of one stream.
type dialect func(*stream) judge

var dialects = map[string]dialect{"agui": newAGUI, "kap": newAGUI, "hermes": newHermes, "kdcube": newKDCube, "koder": newKoder, "a2a": newA2A}

func findDialect(name string) (dialect, error) {
	found, known := dialects[name]
	if !known {
		return found, fmt.Errorf("cannot check the dialect %q%s", name, suggest.Hint(name, slices.Sorted(maps.Keys(dialects))))
	}
	return found, nil
}

func (o *Options) dialect() (dialect, error) {
	found, err := findDialect(o.Dialect)
	switch {
	case err != nil:
	case o.Legacy && o.Dialect != "agui" && o.Dialect != "kap":
		err = fmt.Errorf("only AG-UI has legacy clients, and the dialect is %s", o.Dialect)
	case o.Password != "" && o.Dialect != "hermes":
		err = fmt.Errorf("only Hermes logs in with a password, and the dialect is %s", o.Dialect)
	case o.Timeout < 0:
		err = fmt.Errorf("the timeout %s is negative", o.Timeout)
	}
	return found, err
}

// Recording checks one stream saved as SSE or JSONL, and calls it name in the
// report. The error is about the options: unreadable input is a finding.
func Recording(name string, input io.Reader, options Options) (*Report, error) {
	found, err := options.dialect()
	if err != nil {
		return nil, err
	}
	s := newStream(newReport(name, options), options, found)
	s.framing = &framing{source: input}
	reader := sse.NewRecordingReader(s.framing, 0)
	if options.Wire {
		reader = sse.NewReader(s.framing, 0)
	}
	var frame event.Frame
	for err = reader.Next(&frame); err == nil; err = reader.Next(&frame) {
		s.take(&frame, reader.Line())
	}
	if errors.Is(err, io.EOF) {
		s.finish()
	} else {
		s.flagAt(place{line: reader.Line()}, readable, "expected a whole event, but %v", err)
	}
	return s.report, nil
}
