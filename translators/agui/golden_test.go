package agui_test

import (
	"bytes"
	"fmt"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/translators/agui"
)

var views = []struct {
	name, from string
	client     agui.Client
}{
	{"from an AG-UI agent", "agui", agui.Client{}},
	{"from an AG-UI agent, before 1.0", "agui", agui.Client{Legacy: true}},
	{"from another agent", "other", agui.Client{}},
	{"from another agent, before 1.0", "other", agui.Client{Legacy: true}},
}

// Each golden file holds the log that its input decodes to, and each view of that log.
func TestGolden(t *testing.T) {
	inputs := golden.Inputs(t, "testdata/*.jsonl")
	for _, input := range inputs {
		t.Run(filepath.Base(input), func(t *testing.T) {
			log, malformed := decode(framesIn(t, input))
			var got bytes.Buffer
			fmt.Fprintf(&got, "== events (%d malformed frames)\n", malformed)
			for _, e := range log {
				fmt.Fprintln(&got, e)
			}
			for _, view := range views {
				frames := encode(log, view.from, view.client)
				if err := verify(frames, view.client.Legacy); err != nil {
					t.Errorf("%s: %v", view.name, err)
				}
				fmt.Fprintf(&got, "== %s\n%s\n", view.name, bytes.Join(frames, []byte("\n")))
			}
			golden.Compare(t, strings.TrimSuffix(input, ".jsonl")+".golden", got.String())
		})
	}
}
