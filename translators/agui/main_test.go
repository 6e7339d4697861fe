package agui_test

import (
	"bytes"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/agui"
)

func TestMain(m *testing.M) { leaks.Main(m) }

var table = mapping.BuiltIn("agui")

// framesIn reads JSON lines, or SSE with one data line for each frame.
func framesIn(t testing.TB, path string) (frames [][]byte) {
	t.Helper()
	for line := range bytes.Lines(golden.Read(t, path)) {
		if line = bytes.TrimSpace(bytes.TrimPrefix(line, []byte("data:"))); len(line) > 0 {
			frames = append(frames, line)
		}
	}
	return frames
}

// decode returns the log of a recording, and the number of frames that were malformed.
func decode(frames [][]byte) (log []*event.Event, malformed int) {
	tidier := normalize.New(nil, func(e *event.Event) { log = append(log, e.Clone().Set(event.FieldRule, nil)) })
	decoder := agui.NewDecoder(table)
	decoder.Recording = true
	for _, data := range frames {
		if decoder.Decode(&event.Frame{Data: data}, tidier.Event) != nil {
			malformed++
		}
	}
	decoder.End(tidier.Event)
	return log, malformed
}

// encode writes a log as that of an agent of the dialect from.
func encode(log []*event.Event, from string, client agui.Client) (frames [][]byte) {
	run := &event.Run{ID: "run", Session: "thread"}
	w := offline.NewWriter(from, run, agui.NewEncoder(table, run, client), time.Time{}, func(f *event.Frame) {
		frames = append(frames, bytes.Clone(f.Data))
	})
	for _, e := range log {
		w.Event(e.Clone())
	}
	w.End(nil)
	return frames
}
