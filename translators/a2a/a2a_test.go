package a2a

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/translatortest"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

var table = mapping.BuiltIn("a2a")

func TestDecode(t *testing.T) {
	translatortest.Golden(t, "sse", func(_ *testing.T, recording string) string {
		return translatortest.Decode(NewDecoder(table), recording)
	})
}

func FuzzDecode(f *testing.F) {
	translatortest.Fuzz(f, func() event.Decoder { return NewDecoder(table) })
}

func TestEncode(t *testing.T) {
	translatortest.Golden(t, "events", func(t *testing.T, events string) (both string) {
		for _, version := range []Version{V1, V03} {
			both += translatortest.Encode(t, func(run *event.Run) event.Encoder { return NewEncoder(table, run, Call{Version: version}) }, events)
		}
		return both
	})
}

func parts(text string) string {
	return `"parts":[{"text":` + string(translators.AppendQuoted(nil, text)) + "}]"
}

// message has its text for an id.
func message(text string) string {
	return fmt.Sprintf(`{"messageId":%q,"role":"ROLE_AGENT",%s}`, text, parts(text))
}

func statusOf(state State, text string) string {
	if text == "" {
		return fmt.Sprintf(`"status":{"state":%q}`, state.In(V1))
	}
	return fmt.Sprintf(`"status":{"state":%q,"message":%s}`, state.In(V1), message(text))
}

func status(state State, text string) string {
	return `{"statusUpdate":{"taskId":"t",` + statusOf(state, text) + "}}"
}

func working(text string) string { return status(Working, text) }

func chunk(id, text string, appends bool) string {
	return fmt.Sprintf(`{"artifactUpdate":{"taskId":"t","append":%t,"artifact":{"artifactId":%q,%s}}}`, appends, id, parts(text))
}

func put(text string) string { return chunk("a", text, false) }
func add(text string) string { return chunk("a", text, true) }

func task(state State, said, text string, history ...string) string {
	for i, text := range history {
		history[i] = message(text)
	}
	return fmt.Sprintf(`{"task":{"id":"t",%s,"artifacts":[{"artifactId":"a",%s}],"history":[%s]}}`, statusOf(state, said), parts(text), strings.Join(history, ","))
}

var done = status(Completed, "")

// shown is the text of some results, with | where a message begins, and each question in brackets.
func shown(t *testing.T, d *Decoder, results ...string) (all string) {
	for _, result := range results {
		err := d.Decode(&event.Frame{Data: []byte(`{"result":` + result + "}")}, func(e *event.Event) {
			if e.Bool(event.FieldFresh) && all != "" {
				all += "|"
			}
			if all += e.Text(event.FieldText); e.Kind == event.Prompt {
				all += "[" + e.Text(event.FieldMessage) + "]"
			}
		})
		if err != nil {
			t.Fatal(err)
		}
	}
	return all
}

func TestTextArrivesOnceInEveryStyle(t *testing.T) {
	for name, c := range map[string]struct {
		want    string
		results []string
	}{
		"equal chunks":                {"hahaha", []string{put("ha"), add("ha"), add("ha"), done}},
		"equal deltas":                {"haha", []string{working("ha"), working("ha"), put("haha"), done}},
		"longer drafts":               {"It is cold", []string{put("It"), put("It is"), put("It is"), put("It is cold"), done}},
		"a draft rewritten":           {"It is hot|Cold", []string{put("It is hot"), put("Cold"), done}},
		"two artifacts":               {"One|Two", []string{put("One"), chunk("b", "Two", false), done}},
		"an id for each chunk":        {"One two", []string{put("One"), chunk("b", " two", true), done}},
		"chunks, then another whole":  {"One two", []string{put("One"), add(" two"), chunk("b", "One two", false), done}},
		"deltas, then a longer whole": {"It is\n", []string{working("It"), working(" is"), put("It is\n"), done}},
		"deltas, then trimmed":        {"\nIt is\n", []string{working("\nIt"), working(" is\n"), put("It is"), done}},
		"deltas, then chunks":         {"It is so", []string{working("It"), working(" is so"), put("It i"), add("s so"), done}},
		"both, in step":               {"It is", []string{working("It"), put("It"), working(" is"), add(" is"), done}},
		"the last message again":      {"Wait. Cold.", []string{working("Wait. "), working("Cold."), put("Cold."), done}},
		"progress lines":              {"Looking up rates...|Adding them up..|It is 4", []string{working("Looking up rates..."), working("Adding them up.."), put("It is 4"), done}},
		"a chunk like the progress":   {"Looking|London", []string{working("Looking"), put("Lo"), add("ndon"), done}},
		"an answer like the progress": {"Nothing yet|No", []string{working("Nothing yet"), put("No"), done}},
		"a word of the progress":      {"Is it 42|42", []string{working("Is it 42"), put("42"), done}},
		"only the last status":        {"Cold", []string{status(Completed, "Cold")}},
		"progress, then last status":  {"Looking|Cold", []string{working("Looking"), status(Completed, "Cold")}},
		"deltas, then last status":    {"It is", []string{working("It"), working(" is"), status(Completed, "It is")}},
		"a remark after an artifact":  {"Cold", []string{put("Cold"), status(Completed, "Finished")}},
		"a lone message":              {"Cold", []string{`{"message":` + message("Cold") + "}"}},
		"a whole task":                {"Cold", []string{task(Completed, "Cold", "Cold", "Looking")}},
		"only in the history":         {"It is", []string{task(Completed, "", "", "It", " is")}},
		"a resubscribe":               {"It is so", []string{put("It"), task(Working, "", "It is"), add(" so"), done}},
		"a task that lags":            {"It is so", []string{put("It is"), task(Working, "", "It"), add(" so"), done}},
		"deltas missed in a cut":      {"abcd", []string{working("a"), task(Working, "c", "", "a", "b", "c"), working("d"), put("abcd"), done}},
		"the old question":            {"Hi[Who?]|Ann", []string{put("Hi"), status(InputRequired, "Who?"), task(InputRequired, "Who?", "Hi"), add("Ann"), done}},
		"a second question":           {"[Who?][Why?]", []string{task(InputRequired, "Who?", ""), task(InputRequired, "Who?", ""), task(InputRequired, "Why?", "")}},
	} {
		t.Run(name, func(t *testing.T) {
			if got := shown(t, NewDecoder(table), c.results...); got != c.want {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestAPolledTaskShowsNoSamplesOfItsDeltas(t *testing.T) {
	d := NewDecoder(table)
	d.Polled = true
	if got := shown(t, d, task(Working, "b", ""), task(Working, "d", ""), task(Completed, "", "abcde")); got != "abcde" {
		t.Errorf("got %q", got)
	}
}

func TestANewDecoderPassesOnOnlyWhatFollowsTheAnswer(t *testing.T) {
	old := task(InputRequired, "Who?", "Hi")
	for _, known := range [][]byte{translators.Get([]byte(old), "task"), nil} {
		d := NewDecoder(table)
		d.Continue(known)
		if got := shown(t, d, old, add("Ann"), task(Completed, "", "HiAnn.")); got != "Ann." {
			t.Errorf("after %s: got %q", known, got)
		}
	}
}

func TestTextIsWholeHoweverItIsSplitAndRepeated(t *testing.T) {
	for seed := range uint64(300) {
		random := rand.New(rand.NewPCG(seed, 0))
		pick := func() string { return []string{"ha", " ", "\n", `"é"`, "🙂", "h"}[random.IntN(6)] }
		var results []string
		whole, inStatus := "", seed%2 == 0
		for range 1 + random.IntN(12) {
			piece := pick() + pick()
			switch whole += piece; {
			case inStatus:
				results = append(results, strings.Replace(working(piece), `"messageId"`, `"other"`, 1))
			case random.IntN(3) == 0:
				results = append(results, task(Working, "", whole))
			case random.IntN(3) == 0:
				results = append(results, put(whole))
			default:
				results = append(results, add(piece))
			}
		}
		if got := shown(t, NewDecoder(table), append(results, put(whole), done)...); got != whole {
			t.Fatalf("seed %d: got %q, want %q from %s", seed, got, whole, results)
		}
	}
}

func TestDeltasInWorkingMessagesAndFor03DoNotAllocate(t *testing.T) {
	d, encoder := NewDecoder(table), NewEncoder(table, new(event.Run), Call{Version: V03})
	sent := 0
	count := func(*event.Frame) { sent++ }
	emit := func(e *event.Event) { encoder.Encode(e, count) }
	frame := &event.Frame{Data: []byte(`{"result":` + working("é\n") + "}")}
	if allocations := testing.AllocsPerRun(2000, func() { _ = d.Decode(frame, emit) }); allocations > 0 || sent != 2001 {
		t.Errorf("%v allocations for each of %d deltas", allocations, sent)
	}
}
