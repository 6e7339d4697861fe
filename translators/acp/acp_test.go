package acp

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/chattest"
	"github.com/dragoman/dragoman/mapping"
)

var table = mapping.BuiltIn("acp")

func TestDecode(t *testing.T) {
	chattest.Golden(t, "jsonl", func(_ *testing.T, recording string) string { return chattest.Decode(NewDecoder(table), recording) })
}

func FuzzDecode(f *testing.F) { chattest.Fuzz(f, func() event.Decoder { return NewDecoder(table) }) }
