package anthropic

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/chattest"
	"github.com/dragoman/dragoman/mapping"
)

var table = mapping.BuiltIn("anthropic")

func TestDecode(t *testing.T) {
	chattest.Golden(t, "sse", func(_ *testing.T, recording string) string { return chattest.Decode(NewDecoder(table), recording) })
}

func FuzzDecode(f *testing.F) { chattest.Fuzz(f, func() event.Decoder { return NewDecoder(table) }) }

func TestDecodingADeltaDoesNotAllocate(t *testing.T) {
	decoder, frame, texts := NewDecoder(table), &event.Frame{Data: []byte(`{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"a\n"}}`)}, 0
	count := func(e *event.Event) {
		if e.Kind == event.Text {
			texts++
		}
	}
	if allocs := testing.AllocsPerRun(100, func() { _ = decoder.Decode(frame, count) }); allocs != 0 || texts != 101 {
		t.Errorf("%v allocations each for %d deltas", allocs, texts)
	}
}
