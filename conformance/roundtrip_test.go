package conformance

import (
	"bytes"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/check"
	"github.com/dragoman/dragoman/internal/testkit/slow"
)

var (
	seeds     = flag.Uint64("seeds", slow.Size[uint64](16, 80), "the number of generated runs for each dialect")
	firstSeed = flag.Uint64("first-seed", 0, "the seed of the first generated run")
)

func TestGeneratedRunsSurviveEveryDialect(t *testing.T) {
	for _, dialect := range dialects.All() {
		if dialect.Encoder == nil {
			continue
		}
		t.Run(dialect.Name, func(t *testing.T) {
			t.Parallel()
			for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
				// The other dialects show a question as text.
				run := generate(seed, isChecked(dialect.Name))
				if faults(t, dialect.Name, run) != "" {
					run = shrink(run, func(shorter []*event.Event) bool { return faults(t, dialect.Name, shorter) != "" })
					t.Fatalf("seed %d, cut down to %v:\n%s", seed, run, faults(t, dialect.Name, run))
				}
			}
		})
	}
}

func isChecked(dialect string) bool {
	return dialect == "a2a" || slices.Contains(fourDialects, dialect)
}

// faults encodes a run, checks the stream, decodes it, and describes what went wrong.
func faults(t *testing.T, dialect string, run []*event.Event) string {
	recorder := newRecorder(t, dialect)
	for _, e := range run {
		recorder.Event(e.Clone())
	}
	all := newDigest(run...).differences(decode(t, dialect, string(recorder.out)))
	if isChecked(dialect) {
		report, err := check.Recording("run.sse", bytes.NewReader(recorder.out), check.Options{Dialect: dialect})
		if must(t, err); !report.Passed {
			all = append(all, report.String())
		}
	}
	if len(all) == 0 {
		return ""
	}
	return fmt.Sprintf("%s\n%s", strings.Join(all, "\n"), recorder.out)
}

// shrink removes each event, the ending aside, that the failure does not need.
func shrink(run []*event.Event, fails func([]*event.Event) bool) []*event.Event {
	for i := len(run) - 2; i >= 0; i-- {
		if shorter := slices.Concat(run[:i], run[i+1:]); fails(shorter) {
			run = shorter
		}
	}
	return run
}

func TestGeneratedRunsHaveEveryKind(t *testing.T) {
	seen := map[event.Kind]bool{event.Start: true, event.Signal: true} // no agent sends these
	for seed := range max(*seeds, 80) {
		for _, e := range generate(seed, true) {
			seen[e.Kind] = true
		}
	}
	for _, kind := range event.Kinds() {
		if !seen[kind] {
			t.Errorf("no generated run has a %v event", kind)
		}
	}
}
