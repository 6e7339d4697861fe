package core_test

import (
	"math/rand/v2"
	"reflect"
	"testing"
)

func TestAnOutlineReadsOnlyTheMessagesThatAreAskedFor(t *testing.T) {
	play, journal, engine := longSession(t, 600)
	random := rand.New(rand.NewPCG(1, 2))
	for range 10 {
		before := journal.read.Load()
		outline, err := engine.Outline(t.Context(), alice, "s")
		if err != nil {
			t.Fatal(err)
		}
		to := len(outline.Messages) - random.IntN(3)
		from := to - random.IntN(12)
		got, err := outline.Whole(t.Context(), from, to)
		if read := journal.read.Load() - before; err != nil || read > 200_000 {
			t.Fatalf("read %d bytes for %d messages: %v", read, to-from, err)
		}
		transcript, err := engine.Transcript(t.Context(), alice, "s")
		if err != nil || outline.Revision != transcript.Revision || !reflect.DeepEqual(got, transcript.Messages[from:to]) {
			t.Fatalf("the messages from %d to %d are not the transcript's: %v", from, to, err)
		}
		if err := engine.Conversation(alice, "s").Truncate(t.Context(), len(outline.Messages)-random.IntN(5), ""); err != nil {
			t.Fatal(err)
		}
		play()
	}
}
