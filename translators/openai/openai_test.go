package openai

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/mapping"
)

var table = mapping.BuiltIn("openai")

func TestDecode(t *testing.T) {
	translatortest.Golden(t, "sse", func(_ *testing.T, recording string) string {
		return translatortest.Decode(NewDecoder(table), recording)
	})
}

func FuzzDecode(f *testing.F) {
	translatortest.Fuzz(f, func() event.Decoder {
		decoder := NewDecoder(table)
		decoder.Upstream = "main"
		return decoder
	})
}

func TestDecodingADeltaDoesNotAllocate(t *testing.T) {
	decoder, frame, texts := NewDecoder(table), &event.Frame{Data: []byte(`{"id":"c","model":"m","choices":[{"index":0,"delta":{"content":"a\n","reasoning_details":[{"type":"reasoning.text","text":"a"}]}}],"usage":{"total_tokens":1}}`)}, 0
	decoder.Upstream = "main"
	count := func(e *event.Event) {
		if e.Kind == event.Text {
			texts++
		}
	}
	if allocs := testing.AllocsPerRun(100, func() { _ = decoder.Decode(frame, count) }); allocs != 0 || texts != 101 {
		t.Errorf("%v allocations each for %d deltas", allocs, texts)
	}
}

func newEncoder(run *event.Run) event.Encoder {
	return NewEncoder(table, run, Options{Usage: true, Tools: []string{"weather"}})
}

// Each golden file has the stream, and then what the decoder makes of it.
func TestEncode(t *testing.T) {
	translatortest.Golden(t, "events", func(t *testing.T, events string) string {
		stream := translatortest.Encode(t, newEncoder, events)
		return stream + translatortest.Decode(NewDecoder(table), stream)
	})
}

func TestEncodingADeltaDoesNotAllocate(t *testing.T) {
	encoder, delta, frames := newEncoder(&event.Run{}), event.New(event.Text).SetString(event.FieldText, "a\n"), 0
	count := func(*event.Frame) { frames++ }
	if allocs := testing.AllocsPerRun(100, func() { encoder.Encode(delta, count) }); allocs != 0 || frames <= 100 {
		t.Errorf("%v allocations each for %d frames", allocs, frames)
	}
}
