package normalize

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/events/transcript"
	"github.com/dragoman/dragoman/internal/testkit/slow"
)

// parse reads an event as its String method writes it.
func parse(t *testing.T, line string) *event.Event {
	name, fields, _ := strings.Cut(line, " ")
	i := slices.IndexFunc(event.Kinds(), func(k event.Kind) bool { return k.String() == name })
	if i < 0 || jsonscan.Check([]byte(fields)) != nil {
		t.Fatalf("bad event %q", line)
	}
	e := event.New(event.Kinds()[i])
	for _, field := range event.Signal.Fields() {
		e.Set(field, jsonscan.Get([]byte(fields), field.String()))
	}
	return e
}

func normalized(earlier []event.Message, in []*event.Event) (out []*event.Event) {
	normalizer := New(earlier, func(e *event.Event) { out = append(out, e.Clone()) })
	for _, e := range in {
		normalizer.Event(e.Clone())
	}
	return out
}

// show lists fields in one order, whichever they were set in.
func show(t *testing.T, events []*event.Event) string {
	var lines []string
	for _, e := range events {
		lines = append(lines, parse(t, e.String()).String())
	}
	return strings.Join(lines, "\n")
}

func TestHabits(t *testing.T) {
	earlier := []event.Message{{ID: "old", Calls: []event.Call{{ID: "used"}, {ID: "open"}}}, {CallID: "used"}}
	for name, test := range map[string]struct{ in, want string }{
		"messages are set apart": {
			`text {"text":"a","id":"1"}|text {"text":"","id":"2"}|text {"text":"b\n\n"}|text {"text":"c","id":"old"}|final {"text":"abc"}`,
			`text {"text":"a","id":"1","fresh":true}|text {"text":"b\n\n","id":"2","fresh":true,"gap":"\n\n"}|text {"text":"c","id":"old_2","fresh":true}`,
		},
		"a final answer is the only text": {`final {"text":"a"}|done {}|text {"text":"late"}`, `text {"text":"a","fresh":true}|done {}`},
		"each final answer stands for the text since the last": {
			`text {"text":"a"}|final {"text":"a"}|final {"text":"a"}|final {"text":"b"}|final {"text":"c"}|text {"text":"d"}|final {"text":"d"}`,
			`text {"text":"a","fresh":true}|text {"text":"b","fresh":true,"gap":"\n\n"}|text {"text":"c","fresh":true,"gap":"\n\n"}|text {"text":"d"}`,
		},
		"half a character in a value": {`state {"value":["\udc00\ud83d\ude00\\ud83d"]}`, `state {"value":["\ufffd\ud83d\ude00\\ud83d"]}`},
		"a split character": {
			`text {"text":"a\ud83d"}|text {"text":"\ude00\ud83d"}|done {}`,
			`text {"text":"a","fresh":true}|text {"text":"\ud83d\ude00"}|text {"text":"\ufffd"}|done {}`,
		},
		"arguments end where their JSON does": {
			`tool.start {"id":"a","name":"f"}|tool.args {"id":"a","delta":"{\"k\":\n\"}"}|tool.args {"delta":"\"}"}`,
			`tool.open {"id":"a","name":"f"}|tool.args {"id":"a","delta":"{\"k\":\n\"}"}|tool.args {"id":"a","delta":"\"}"}|tool.start {"id":"a","name":"f","args":{"k": "}"}}`,
		},
		"broken arguments become a string": {
			`tool.open {"id":"a","name":"f"}|tool.args {"id":"a","delta":"{"}|tool.start {"id":"a"}|tool.start {"id":"a"}`,
			`tool.open {"id":"a","name":"f"}|tool.args {"id":"a","delta":"{"}|tool.start {"id":"a","name":"f","args":"{"}`,
		},
		"calls without ids close by name": {
			`tool.start {"name":"f","args":1}|tool.start {"name":"g","args":2}|tool.end {"name":"f"}`,
			`tool.start {"id":"call_2_1","name":"f","args":1}|tool.start {"id":"call_2_2","name":"g","args":2}|tool.end {"id":"call_2_1","name":"f"}`,
		},
		"ids of earlier turns": {
			`tool.start {"id":"used","name":"f","args":1}|prompt {"tool":"used"}|tool.end {"id":"open"}`,
			`tool.start {"id":"used_2_1","name":"f","args":1}|prompt {"id":"prompt_1","type":"approval","tool":"used_2_1"}|` +
				`tool.start {"id":"open","name":"tool","args":{},"implied":true}|tool.end {"id":"open","name":"tool"}`,
		},
		"a child never ends its parent": {
			`text {"text":"a","child":"c"}|error {"child":"c"}|child.start {"child":"d"}|error {}`,
			`child.start {"child":"c","implied":true}|text {"text":"a","child":"c","fresh":true}|child.end {"child":"c","status":"error"}|child.start {"child":"d"}|` +
				`child.end {"child":"d","status":"cancelled","implied":true}|error {"message":"the agent failed and gave no reason"}`,
		},
	} {
		events := func(text string) (all []*event.Event) {
			for line := range strings.SplitSeq(text, "|") {
				all = append(all, parse(t, line))
			}
			return all
		}
		if got, want := show(t, normalized(earlier, events(test.in))), show(t, events(test.want)); got != want {
			t.Errorf("%s: got\n%s\nwant\n%s", name, got, want)
		}
	}
}

func randomEvents(r *rand.Rand) (all []*event.Event) {
	kinds := []event.Kind{
		event.Text, event.Text, event.Reasoning, event.Final, event.ToolOpen, event.ToolArgs, event.ToolStart, event.ToolEnd,
		event.ChildStart, event.ChildEnd, event.Prompt,
	}
	word := func(words ...string) string { return words[r.IntN(len(words))] }
	for range 40 {
		e := event.New(kinds[r.IntN(len(kinds))]).SetString(event.FieldChild, word("", "", "c", "d")).SetString(event.FieldID, word("", "a", "b"))
		switch e.Kind {
		case event.Text, event.Reasoning, event.Final:
			e.Set(event.FieldText, []byte(word(`""`, `"x"`, `"y\n\n"`, `"\ud83d"`, `"\ude00"`)))
		case event.ToolArgs:
			e.SetString(event.FieldDelta, word("{", "}", `"k":1`))
		case event.ToolOpen, event.ToolEnd:
			e.SetString(event.FieldName, word("", "f"))
		case event.ToolStart:
			e.SetString(event.FieldName, word("", "f")).SetJSON(event.FieldArgs, []byte(word("", "{}")))
		}
		all = append(all, e)
	}
	return append(all, event.New(event.Done))
}

func TestAnyInputGivesAWellFormedLog(t *testing.T) {
	for seed := range slow.Size[uint64](100, 500) {
		log := normalized(nil, randomEvents(rand.New(rand.NewPCG(seed, 0))))
		stage := map[string]event.Kind{}
		var bubble string
		var builder transcript.Builder
		for i, e := range log {
			builder.Add(e)
			child, call := "child "+e.Text(event.FieldChild), "call "+e.Text(event.FieldID)
			follows := func(key string, allowed ...event.Kind) {
				if !slices.Contains(allowed, stage[key]) {
					t.Fatalf("seed %d: event %d follows %q of %s:\n%s", seed, i, stage[key], key, show(t, log[:i+1]))
				}
			}
			if e.Has(event.FieldChild) && e.Kind != event.ChildStart {
				follows(child, event.ChildStart)
			}
			switch e.Kind {
			case event.ChildStart:
				follows(child, 0)
				stage[child] = e.Kind
			case event.ChildEnd:
				stage[child] = e.Kind
			case event.ToolArgs:
				follows(call, event.ToolOpen)
			case event.ToolOpen, event.ToolStart, event.ToolEnd:
				follows(call, map[event.Kind][]event.Kind{event.ToolOpen: {0}, event.ToolStart: {0, event.ToolOpen}, event.ToolEnd: {event.ToolStart}}[e.Kind]...)
				stage[call] = e.Kind
			case event.Text:
				if !e.Has(event.FieldChild) {
					bubble += e.Text(event.FieldGap) + e.Text(event.FieldText)
				}
			}
		}
		for key, kind := range stage {
			if kind == event.ToolOpen || kind == event.ChildStart {
				t.Fatalf("seed %d: %s is left open:\n%s", seed, key, show(t, log))
			}
		}
		if answer := (event.Summary{Turn: builder.Messages()}).Answer(); answer != bubble {
			t.Fatalf("seed %d: the transcript says %q, and the stream %q", seed, answer, bubble)
		}
		if again := normalized(nil, log); show(t, again) != show(t, log) {
			t.Fatalf("seed %d: a second pass changed\n%s\ninto\n%s", seed, show(t, log), show(t, again))
		}
	}
}
