// Package translatortest runs decoders and encoders over the files in a package's testdata.
package translatortest

import (
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// Golden converts each testdata/*.EXT, and compares the result with the file of that name plus .golden.
func Golden(t *testing.T, ext string, convert func(t *testing.T, input string) string) {
	t.Helper()
	for _, name := range golden.Inputs(t, "testdata/*."+ext) {
		t.Run(filepath.Base(name), func(t *testing.T) {
			input := strings.ReplaceAll(string(golden.Read(t, name)), "\r\n", "\n")
			golden.Compare(t, name+".golden", convert(t, input))
		})
	}
}

var began = time.Unix(1700000000, 0)

// printer is an encoder that lists a log, one event a line.
type printer struct{ strings.Builder }

func (p *printer) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if e.Kind != event.Start {
		p.WriteString(e.String() + "\n")
	}
	return false
}

// Decode lists the log of a recording, with a line for each malformed frame.
func Decode(decoder event.Decoder, recording string) string {
	var log printer
	frames := sse.NewRecordingReader(strings.NewReader(recording), 0)
	_, _ = offline.Copy(offline.NewWriter("", &event.Run{}, &log, began, nil), decoder, frames, func(error) { log.WriteString("malformed\n") }) // the log ends with the error
	return log.String()
}

// Encode takes events as [Decode] lists them, and returns their SSE.
func Encode(t *testing.T, encoder func(*event.Run) event.Encoder, events string) string {
	var out strings.Builder
	run := &event.Run{ID: "r1", Session: "s1"}
	w := offline.NewWriter("other", run, encoder(run), began, func(f *event.Frame) { out.WriteString("data: " + string(f.Data) + "\n\n") })
	for line := range strings.Lines(events) {
		w.Event(Event(t, line))
	}
	return out.String()
}

// Event reads what [event.Event.String] writes.
func Event(t *testing.T, line string) *event.Event {
	name, fields, _ := strings.Cut(strings.TrimSpace(line), " ")
	for _, kind := range event.Kinds() {
		if kind.String() == name && jsonscan.Check([]byte(fields)) == nil {
			e := event.New(kind)
			for _, field := range kind.Fields() {
				e.Set(field, jsonscan.Get([]byte(fields), field.String()))
			}
			return e
		}
	}
	t.Errorf("not an event: %s", line)
	return event.New(event.Signal)
}

// Fuzz checks that any recording, seeded from testdata/*.sse, gives a log of clean JSON.
func Fuzz(f *testing.F, decoder func() event.Decoder) {
	names, _ := filepath.Glob("testdata/*.sse")
	for _, name := range names {
		f.Add(string(golden.Read(f, name)))
	}
	f.Fuzz(func(t *testing.T, recording string) {
		for line := range strings.Lines(Decode(decoder(), recording)) {
			if _, fields, found := strings.Cut(strings.TrimSuffix(line, "\n"), " "); found && !strings.Contains(fields, strings.Repeat("[", 200)) && jsonscan.Check([]byte(fields)) != nil {
				t.Fatalf("not clean: %s", line)
			}
		}
	})
}
