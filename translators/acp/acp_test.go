package acp

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/mapping"
)

var table = mapping.BuiltIn("acp")

func TestDecode(t *testing.T) {
	translatortest.Golden(t, "jsonl", func(_ *testing.T, recording string) string {
		return translatortest.Decode(NewDecoder(table), recording)
	})
}

func FuzzDecode(f *testing.F) {
	translatortest.Fuzz(f, func() event.Decoder { return NewDecoder(table) })
}
