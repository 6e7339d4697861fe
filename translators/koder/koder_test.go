package koder_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/koder"
)

var (
	table = mapping.BuiltIn("koder")
	types = []string{"reasoning.delta", "text.delta", "tool.start", "tool.end", "step.boundary", "child.spawn", "plan.proposal", "run.lifecycle"}
)

func decode(jsonl string) (events []*event.Event, faults []error) {
	decoder := koder.NewDecoder(table)
	keep := func(e *event.Event) { events = append(events, e.Clone()) }
	for line := range strings.Lines(jsonl) {
		if err := decoder.Decode(&event.Frame{Data: []byte(strings.TrimSuffix(line, "\n"))}, keep); err != nil {
			faults = append(faults, err)
		}
	}
	decoder.End(keep)
	return events, faults
}

// encode also checks what must hold of every stream.
func encode(t *testing.T, from string, recorded bool, events []*event.Event) string {
	t.Helper()
	var out strings.Builder
	var lastID string
	run, seq := &event.Run{ID: "run_1"}, 0
	encoder := koder.NewEncoder(table, run)
	encoder.Recorded = recorded
	w := offline.NewWriter(from, run, encoder, time.Unix(1_700_000_000, 0), func(f *event.Frame) {
		seq++
		id := jsonscan.Text(jsonscan.Get(f.Data, "id"))
		if jsonscan.Check(f.Data) != nil || id <= lastID || !jsonscan.IsObject(jsonscan.Get(f.Data, "payload")) ||
			string(f.ID) != fmt.Sprint(seq) || !bytes.Equal(f.ID, jsonscan.Get(f.Data, "seq")) ||
			!slices.Contains(types, jsonscan.Text(jsonscan.Get(f.Data, "type"))) {
			t.Fatalf("frame %d is not valid: %s", seq, f.Data)
		}
		lastID = id
		fmt.Fprintf(&out, "%s\n", f.Data)
	})
	for _, e := range events {
		w.Event(e.Clone())
	}
	w.End(nil)
	return out.String()
}

// parse reads events written as KIND {fields}.
func parse(text string) (events []*event.Event) {
	for line := range strings.Lines(text) {
		name, fields, _ := strings.Cut(strings.TrimSpace(line), " ")
		e := event.New(event.Kinds()[slices.IndexFunc(event.Kinds(), func(k event.Kind) bool { return k.String() == name })])
		for _, field := range e.Kind.Fields() {
			e.Set(field, jsonscan.Get([]byte(fields), field.String()))
		}
		events = append(events, e)
	}
	return events
}

func describe(events []*event.Event, faults []error) string {
	var out strings.Builder
	for _, e := range events {
		fmt.Fprintln(&out, e)
	}
	for _, fault := range faults {
		text, _, _ := strings.Cut(fault.Error(), " for the rule")
		fmt.Fprintln(&out, "skipped:", text)
	}
	return out.String()
}

// A .jsonl file is decoded and then encoded for a Koder client. An .events file is another dialect's run, which goes the other way.
func TestGolden(t *testing.T) {
	streams := golden.Inputs(t, "testdata/*.jsonl")
	logs := golden.Inputs(t, "testdata/*.events")
	for _, file := range append(streams, logs...) {
		t.Run(filepath.Base(file), func(t *testing.T) {
			input := golden.Read(t, file)
			var got string
			if slices.Contains(streams, file) {
				events, faults := decode(string(input))
				got = describe(events, faults) + "\n" + encode(t, "koder", true, events)
			} else {
				frames := encode(t, "other", false, parse(string(input)))
				got = frames + "\n" + describe(decode(frames))
			}
			golden.Compare(t, strings.TrimSuffix(file, filepath.Ext(file))+".golden", got)
		})
	}
}

func TestEveryKindIsValidWithoutItsFields(t *testing.T) {
	for _, from := range []string{"koder", "other"} {
		for _, kind := range event.Kinds() {
			frames := encode(t, from, false, []*event.Event{event.New(kind), event.New(event.Done)})
			if events, _ := decode(frames); !events[len(events)-1].Kind.Ends() {
				t.Errorf("%v from %s: no ending in\n%s", kind, from, frames)
			}
		}
	}
}

func TestRecordingGoesOnPastAnUnansweredPrompt(t *testing.T) {
	log := parse("prompt {\"id\":\"a\"}\ntext {\"text\":\"on\"}\nprompt {\"id\":\"b\"}")
	for recorded, want := range map[bool]int{true: 2, false: 1} {
		if got := strings.Count(encode(t, "other", recorded, log), `"awaiting_approval"`); got != want {
			t.Errorf("recorded %v: asked %d times, want %d", recorded, got, want)
		}
	}
}

func TestLargeAsidesAndDocumentsAreNotHeld(t *testing.T) {
	large := strings.Repeat("x", 300<<10)
	frames := encode(t, "other", false, parse(fmt.Sprintf("state {\"value\":%q}\nartifact {\"text\":%[1]q}\ntext {\"text\":\"after\"}", large)))
	before, _, _ := strings.Cut(frames, `"after"`)
	if got := strings.Count(before, large); got != 2 {
		t.Errorf("%d of 2 came before the text", got)
	}
}

func TestDeltasDoNotAllocate(t *testing.T) {
	decoder, encoder := koder.NewDecoder(table), koder.NewEncoder(table, &event.Run{ID: "run_1"})
	frames, seq := 0, int64(0)
	count := func(*event.Frame) { frames++ }
	pass := func(e *event.Event) { encoder.Encode(e, count) }
	var frame event.Frame
	allocations := testing.AllocsPerRun(500, func() {
		seq++
		frame.Data = append(frame.Data[:0], `{"id":"evt_1","ts":"2026-05-14T19:42:13.124Z","type":"text.delta","run_id":"r","child_id":null,"seq":`...)
		frame.Data = append(strconv.AppendInt(frame.Data, seq, 10), `,"payload":{"text":"a \"word\"\n"}}`...)
		if err := decoder.Decode(&frame, pass); err != nil {
			t.Fatal(err)
		}
	})
	if allocations != 0 || int64(frames) != seq {
		t.Errorf("%v allocations a delta, and %d frames for %d deltas", allocations, frames, seq)
	}
}

func FuzzDecoder(f *testing.F) {
	streams := golden.Inputs(f, "testdata/*.jsonl")
	for _, file := range streams {
		f.Add(string(golden.Read(f, file)))
	}
	f.Fuzz(func(t *testing.T, input string) {
		events, _ := decode(input)
		encode(t, "koder", true, events)
		encode(t, "other", false, events)
	})
}
