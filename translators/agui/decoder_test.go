package agui_test

import (
	"bytes"
	"encoding/json"
	"math/rand/v2"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/translators/agui"
)

// shuffled splits a recording, and unless seed is 0 mixes all frames but the last.
func shuffled(recording string, seed uint64) [][]byte {
	frames := bytes.Split([]byte(recording), []byte("\n"))
	if seed != 0 {
		rand.New(rand.NewPCG(seed, 0)).Shuffle(len(frames)-1, func(i, j int) { frames[i], frames[j] = frames[j], frames[i] })
	}
	return frames
}

type gist struct {
	Text, Reasoning, End string
	Tools                []tool
}

type tool struct {
	Name string
	OK   *bool
}

func gistOf(log []*event.Event) gist {
	g, at := gist{Tools: []tool{}}, map[string]int{}
	for _, e := range log {
		switch {
		case e.Has(event.FieldChild):
		case e.Kind == event.Text:
			g.Text += e.Text(event.FieldText)
		case e.Kind == event.Reasoning:
			g.Reasoning += e.Text(event.FieldText)
		case e.Kind == event.ToolStart:
			at[e.Text(event.FieldID)], g.Tools = len(g.Tools), append(g.Tools, tool{Name: e.Text(event.FieldName)})
		case e.Kind == event.ToolEnd:
			g.Tools[at[e.Text(event.FieldID)]].OK = new(!e.Bool(event.FieldFailed))
		case e.Kind == event.Prompt:
			g.End = "interrupt"
		case e.Kind.Ends():
			g.End = e.Kind.String()
		}
	}
	return g
}

func TestCaptures(t *testing.T) {
	captures, _ := filepath.Glob("../../../shared/captures/agui/*.sse")
	if len(captures) == 0 {
		t.Skip("no captures beside the checkout")
	}
	for _, path := range captures {
		var want gist
		data, err := os.ReadFile(strings.TrimSuffix(path, ".sse") + ".expect.json")
		if err != nil || json.Unmarshal(data, &want) != nil {
			t.Fatalf("%s has no expectation: %v", path, err)
		}
		if log, malformed := decode(framesIn(t, path)); malformed > 0 || !reflect.DeepEqual(gistOf(log), want) {
			t.Errorf("%s: got %+v with %d malformed frames, want %+v", path, gistOf(log), malformed, want)
		}
	}
}

func TestEveryViewDecodesToTheSameRun(t *testing.T) {
	inputs := golden.Inputs(t, "testdata/*.jsonl")
	for _, input := range inputs {
		log, _ := decode(framesIn(t, input))
		for _, view := range views {
			if again, _ := decode(encode(log, view.from, view.client)); !reflect.DeepEqual(gistOf(again), gistOf(log)) {
				t.Errorf("%s %s: got %+v, want %+v", input, view.name, gistOf(again), gistOf(log))
			}
		}
	}
}

func TestSnapshotSkipsWhatTheAgentWasSent(t *testing.T) {
	const sent = `{"id":"u","role":"user","content":"go"},{"id":"a","role":"assistant","content":"Old","toolCalls":[{"id":"c"}]},{"id":"t","role":"tool","toolCallId":"c","content":"x"}`
	decoder := agui.NewDecoder(table)
	decoder.Know([]byte("[" + sent + "]"))
	var log []*event.Event
	snapshot := `{"type":"MESSAGES_SNAPSHOT","messages":[` + sent + `,{"id":"b","role":"assistant","content":"New"}]}`
	for range 2 {
		if err := decoder.Decode(&event.Frame{Data: []byte(snapshot)}, func(e *event.Event) { log = append(log, e.Clone()) }); err != nil {
			t.Fatal(err)
		}
	}
	if got := gistOf(log); got.Text != "New" || len(log) != 3 {
		t.Errorf("got %v", log)
	}
}

func TestDeltasDoNotAllocate(t *testing.T) {
	for name, frames := range map[string][2]string{
		"text":      {`{"type":"TEXT_MESSAGE_START","messageId":"m"}`, `{"type":"TEXT_MESSAGE_CONTENT","messageId":"m","delta":"a\n","timestamp":1}`},
		"reasoning": {`{"type":"REASONING_MESSAGE_CHUNK","messageId":"m"}`, `{"type":"REASONING_MESSAGE_CHUNK","delta":"a"}`},
		"child":     {`{"type":"SUBAGENT_STARTED","subagentRunId":"s"}`, `{"type":"TEXT_MESSAGE_CHUNK","subagentRunId":"s","messageId":"m","delta":"a"}`},
		"arguments": {`{"type":"TOOL_CALL_CHUNK","toolCallId":"c"}`, `{"type":"TOOL_CALL_CHUNK","delta":" "}`},
		"artifact":  {`{"type":"RUN_STARTED"}`, `{"type":"ACTIVITY_DELTA","activityType":"dragoman.artifact","patch":[{"value":"a"}]}`},
	} {
		for _, view := range views {
			run, written := &event.Run{ID: "run"}, 0
			encoder, decoder := agui.NewEncoder(table, run, view.client), agui.NewDecoder(table)
			count := func(*event.Frame) { written++ }
			encoder.Encode(event.New(event.Start).SetString(event.FieldDialect, view.from), count)
			take := normalize.New(nil, func(e *event.Event) { encoder.Encode(e, count) }).Event
			frame := &event.Frame{Data: []byte(frames[0])}
			pass := func() {
				if err := decoder.Decode(frame, take); err != nil {
					t.Fatal(err)
				}
			}
			pass()
			frame.Data = []byte(frames[1])
			pass()
			if n := testing.AllocsPerRun(200, pass); n != 0 || written < 200 {
				t.Errorf("%s %s: %v allocations for each of %d frames", name, view.name, n, written)
			}
		}
	}
}
