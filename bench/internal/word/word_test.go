package word

import (
	"strings"
	"testing"
	"time"
)

var written = time.Unix(1_800_000_000, 0)

func words(indexes ...int) (text []byte) {
	for _, index := range indexes {
		text = Append(text, index, written)
	}
	return text
}

func TestCheckerNamesEachFault(t *testing.T) {
	for want, text := range map[string][]byte{
		"word 1 is lost":           words(0, 2, 3),
		"word 1 is repeated":       words(0, 1, 1, 2, 3),
		"out of order: word 3":     words(0, 1, 3, 2),
		"after 3 of 4 words":       words(0, 1, 2),
		"after 5 of 4 words":       words(0, 1, 2, 3, 4),
		"2 stray bytes":            append(words(0, 1, 2, 3), "hi"...),
		`word 1 is garbled: "1.2"`: append(words(0), "1.2 "...),
	} {
		var c Checker
		err := c.Feed(text, written, func(time.Duration) {})
		if err == nil {
			err = c.End(4)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestCheckerTakesWordsCutAnywhereAndTellsTheirAge(t *testing.T) {
	text := words(0, 1, 2)
	for cut := range text {
		var c Checker
		var total time.Duration
		for _, delta := range [][]byte{text[:cut], text[cut:]} {
			if err := c.Feed(delta, written.Add(time.Minute), func(age time.Duration) { total += age }); err != nil {
				t.Fatal(err)
			}
		}
		if err := c.End(3); err != nil || total != 3*time.Minute {
			t.Errorf("cut at %d: %v, with ages of %v in all", cut, err, total)
		}
	}
}

func TestTheLastPlanCounts(t *testing.T) {
	want := Plan{Words: 7, Lead: 2, Barrier: 3, Every: time.Millisecond}
	if got := FindPlan([]byte(`["` + Plan{Words: 1}.Prompt() + `","` + want.Prompt() + `"]`)); got != want {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
