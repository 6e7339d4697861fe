package anthropic

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/mapping"
)

var table = mapping.BuiltIn("anthropic")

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
	decoder, frame, texts := NewDecoder(table), &event.Frame{Data: []byte(`{"type":"content_block_delta","index":0,"delta":{"type":"text_delta","text":"a\n"}}`)}, 0
	decoder.Upstream = "main"
	_ = decoder.Decode(&event.Frame{Data: []byte(`{"index":0,"content_block":{"type":"text"}}`)}, func(*event.Event) {})
	count := func(e *event.Event) {
		if e.Kind == event.Text {
			texts++
		}
	}
	if allocs := testing.AllocsPerRun(100, func() { _ = decoder.Decode(frame, count) }); allocs != 0 || texts != 101 {
		t.Errorf("%v allocations each for %d deltas", allocs, texts)
	}
}
