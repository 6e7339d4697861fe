package draft_test

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/bytedance/sonic"
	"golang.org/x/text/encoding/unicode"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/draft"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/table"
)

// A sample in testdata is "== name", "? what a user is to see", and the recording.
type sample struct{ name, want, recording string }

func samples(t testing.TB) (all []sample) {
	for _, file := range golden.Inputs(t, "testdata/*.txt") {
		for _, text := range strings.Split(string(golden.Read(t, file)), "== ")[1:] {
			lines := strings.SplitN(text, "\n", 3)
			all = append(all, sample{lines[0], strings.TrimPrefix(lines[1], "? "), lines[2]})
		}
	}
	return all
}

// view is an encoder that notes what a user sees.
type view struct {
	parts        []string
	kind         event.Kind
	open, answer string
}

func (v *view) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if e.Kind == event.Custom || e.Kind == event.Phase {
		return true
	}
	if v.open != "" && (e.Kind != v.kind || e.Bool(event.FieldFresh)) {
		v.parts, v.open = append(v.parts, fmt.Sprintf("%s %q", map[event.Kind]string{event.Text: "say", event.Reasoning: "think"}[v.kind], v.open)), ""
	}
	switch v.kind = e.Kind; e.Kind {
	case event.Text:
		v.answer += e.Text(event.FieldText)
		fallthrough
	case event.Reasoning:
		v.open += e.Text(event.FieldText)
	case event.ToolStart:
		v.parts = append(v.parts, fmt.Sprintf("call %s %s", e.Text(event.FieldName), e.Get(event.FieldArgs)))
	case event.ToolEnd:
		if e.Has(event.FieldResult) {
			v.parts = append(v.parts, fmt.Sprintf("result %s", e.Get(event.FieldResult)))
		}
	case event.Usage:
		var tokens event.TokenUsage
		tokens.Add(e)
		v.parts = append(v.parts, fmt.Sprint("usage ", tokens.Input, tokens.Output))
	case event.Error:
		v.parts = append(v.parts, fmt.Sprintf("error %s", e.Get(event.FieldMessage)))
	case event.Done, event.Cancelled:
		v.parts = append(v.parts, e.Kind.String())
	}
	return true
}

func load(t testing.TB, text string) *mapping.Table {
	t.Helper()
	set, err := mapping.LoadWith([]mapping.Text{{Name: "t.yaml", YAML: text}})
	if err != nil {
		t.Fatalf("%v in:\n%s", err, text)
	}
	if warnings := set.Warnings(); len(warnings) > 0 {
		t.Fatalf("%v in:\n%s", warnings, text)
	}
	return set.Table("tides")
}

// translated drafts a table from one recording, and reads another with it.
func translated(t testing.TB, from, recording []byte) (seen *view, drafted string) {
	t.Helper()
	drafted, err := draft.Table(from, "tides")
	if err != nil {
		t.Fatal(err)
	}
	rules, seen := load(t, drafted), new(view)
	writer := offline.NewWriter("tides", new(event.Run), seen, time.Time{}, nil)
	writer.EndsAtClose = rules.EndsAtClose()
	_, _ = offline.Copy(writer, table.NewRecordingDecoder(rules), framing.NewRecording(bytes.NewReader(recording), rules.Framing()), func(err error) {
		t.Errorf("%v with:\n%s", err, drafted)
	})
	return seen, drafted
}

func TestADraftTranslatesItsRecording(t *testing.T) {
	for _, s := range samples(t) {
		t.Run(s.name, func(t *testing.T) {
			seen, drafted := translated(t, []byte(s.recording), []byte(s.recording))
			if got := strings.Join(seen.parts, " | "); got != s.want {
				t.Errorf("got  %s\nwant %s\nwith:\n%s", got, s.want, drafted)
			}
			saved, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(strings.ReplaceAll(s.recording, "\n", "\r\n"))
			if again, err := draft.Table([]byte(saved), "tides"); again != drafted && !strings.HasPrefix(s.name, "plain text") {
				t.Errorf("as Windows saves it: %v\n%s", err, again)
			}
		})
	}
}

func TestADraftTellsOfAFailureThatItHasNotSeen(t *testing.T) {
	for good, bad := range map[string]string{
		"event: piece\ndata: {\"text\":\"At six.\"}\n\n": "event: error\ndata: {\"message\":\"No credit\"}\n\n",
		`{"type":"piece","text":"At six."}`:              `{"type":"error","error":{"message":"No credit"}}`,
		`{"text":"At six."}`:                             `{"error":"No credit"}`,
	} {
		if seen, drafted := translated(t, []byte(good), []byte(bad)); fmt.Sprint(seen.parts) != `[error "No credit"]` {
			t.Errorf("got %s with:\n%s", seen.parts, drafted)
		}
	}
}

func TestAnEndingWithAnotherStatusIsNoSuccess(t *testing.T) {
	const good = "event: piece\ndata: \"At six.\"\n\nevent: end\ndata: {\"status\":\"success\"}\n\n"
	if seen, drafted := translated(t, []byte(good), []byte(strings.Replace(good, "success", "timeout", 1))); seen.kind != event.Error {
		t.Errorf("got %s with:\n%s", seen.parts, drafted)
	}
}

func TestADraftFindsTheTextAndCallsOfCapturedRuns(t *testing.T) {
	files, _ := filepath.Glob("../../../shared/captures/*/*.expect.json")
	if len(files) == 0 {
		t.Skip("no captures beside the checkout")
	}
	for _, file := range files {
		var want struct {
			Text  string
			Tools []struct{ Name string }
		}
		recording, err := os.ReadFile(strings.TrimSuffix(file, "expect.json") + "sse")
		if err != nil || sonic.Unmarshal(golden.Read(t, file), &want) != nil || want.Text == "" {
			continue
		}
		t.Run(filepath.Base(file), func(t *testing.T) {
			seen, drafted := translated(t, recording, recording)
			// KDCube's calls are pieces of a widget's text, which no draft finds.
			if calls := strings.Count("\n"+strings.Join(seen.parts, "\n"), "\ncall "); calls != len(want.Tools) && !strings.Contains(file, "kdcube") {
				t.Errorf("got %q, want the calls %v with:\n%s", seen.parts, want.Tools, drafted)
			}
			if strings.ReplaceAll(seen.answer, "\n\n", "") != strings.ReplaceAll(want.Text, "\n\n", "") {
				t.Errorf("got %q, want %q with:\n%s", seen.answer, want.Text, drafted)
			}
		})
	}
}

func TestWhatIsNoReplyIsRefused(t *testing.T) {
	for recording, want := range map[string]string{
		"":                                   "holds no reply",
		" \n\n":                              "holds no reply",
		": ping\n\n":                         "holds no reply",
		"HTTP/1.1 200 OK\r\n\r\n":            "holds no reply",
		"HTTP/1.1 401 No\r\n\r\n{}":          `the agent answered "HTTP/1.1 401 No"`,
		"\x89PNG\r\n\x1a\n\x00\x00\x00":      "not text",
		`{"n":1}`:                            "found no text",
		strings.Repeat("x", draft.MaxSize+1): "larger than the limit of 8 MiB",
	} {
		if _, err := draft.Table([]byte(recording), ""); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40q: got %v, want %q", recording, err, want)
		}
	}
}

func TestADraftNeverOverlaysABuiltInTable(t *testing.T) {
	for wish, want := range map[string]string{"hermes": "my-hermes", "2 Tide Reply": "tidereply", "-": "my-agent"} {
		if drafted, _ := draft.Table([]byte("At six."), wish); !strings.Contains(drafted, "\ndialect: "+want+"\n") {
			t.Errorf("%q: want %q in:\n%s", wish, want, drafted)
		}
	}
}

func TestExplainSaysWhyEachRuleMissed(t *testing.T) {
	rules := load(t, `dialect: tides
decode:
  - {frame: [a, b], emit: drop}
  - {when: {t: [say, tell], v: {exists: true}}, emit: text, set: {text: $v}}
  - {when: {t: {prefix: sa}, v: {not: null}}, emit: drop}
  - {frame: c, emit: text, set: {text: $gone}}
`)
	steps, err := draft.Explain(rules, []byte("data: {\"t\":\"say\",\"v\":\"Hi\"}\n\ndata: {\"t\":\"say\"}\n\nevent: c\ndata: {\"t\":1}\n\ndata: so\x1b\n\nevent: a\ndata: {}\n\n"))
	const unnamed = "  not t.yaml:3: the frame is named message, not a or b\n"
	want := `[line 1: {"t":"say","v":"Hi"}` + "\n" + unnamed + `  taken by t.yaml:4
    text text="Hi"
 line 3: {"t":"say"}` + "\n" + unnamed + `  not t.yaml:4: v is missing
  not t.yaml:5: v is missing, which the rule excludes
  not t.yaml:6: the frame is named message, not c
  no rule matches
    custom name="message" value={"t":"say"}
 line 5: c {"t":1}
  not t.yaml:3: the frame is named c, not a or b
  not t.yaml:4: t is 1, not "say" or "tell"
  not t.yaml:5: t is 1, which does not start with "sa"
  taken by t.yaml:6
  skipped: the frame has no text for the rule at t.yaml:6
 line 8: so ` + "\n" + unnamed + `  not t.yaml:4: the data is not JSON
  not t.yaml:5: the data is not JSON
  not t.yaml:6: the frame is named message, not c
  skipped: not valid JSON
 line 10: a {}
  taken by t.yaml:3, which makes no event of it
]`
	if got := fmt.Sprint(steps); err != nil || got != want {
		t.Errorf("%v, got:\n%s\nwant:\n%s", err, got, want)
	}
}

// Whatever the names and shapes, a draft loads without a warning.
func TestRandomRecordingsGiveValidTables(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pick := func(from ...string) string { return from[random.IntN(len(from))] }
	var value func(depth int) string
	value = func(depth int) string {
		var parts []string
		switch kind := random.IntN(4); {
		case depth == 3 || depth > 0 && kind > 1:
			return pick(`"Some words. "`, `"more, "`, `"error"`, `"done"`, `"tool"`, `"user"`, `"$x"`, `"a: [b]"`, `"\u2028\n"`, `""`, `true`, `null`, `7`, `"{\"text\":\"a b\"}"`, `1e3`, `"{\"a\":"`)
		case kind == 0:
			for range random.IntN(3) {
				parts = append(parts, value(depth+1))
			}
			return "[" + strings.Join(parts, ",") + "]"
		}
		for range 1 + random.IntN(4) {
			key := pick("type", "event", "role", "text", "thought", "name", "args", "result", "error", "done", "input_tokens", "0", "", "$", "a.b", "*", "x[0]", "<<", "frame", "kept", "#", "no", "data")
			parts = append(parts, `"`+key+`":`+value(depth+1))
		}
		return "{" + strings.Join(parts, ",") + "}"
	}
	var tables []mapping.Text
	for i := range 300 {
		recording, isSSE := "", i%2 == 0
		for range 1 + random.IntN(6) {
			if isSSE {
				recording += pick("", "", "event: a\n", "event: error\n", "event: end\n") + "data: " + pick(value(0), value(0), value(1), "[DONE]", "bare words") + "\n\n"
			} else {
				recording += value(0) + "\n"
			}
		}
		if drafted, err := draft.Table([]byte(recording), fmt.Sprint("t", i)); err == nil {
			tables = append(tables, mapping.Text{Name: fmt.Sprintf("%q", recording), YAML: drafted})
		}
	}
	set, err := mapping.LoadWith(tables)
	if err != nil || len(tables) < 150 {
		t.Fatalf("of %d drafts: %v", len(tables), err)
	}
	for _, warning := range set.Warnings() {
		t.Error(warning)
	}
}

func FuzzADraftLoads(f *testing.F) {
	for i, s := range samples(f) {
		if i%5 == 0 {
			f.Add([]byte(s.recording))
		}
	}
	f.Fuzz(func(t *testing.T, recording []byte) {
		if drafted, err := draft.Table(recording, "tides"); err == nil {
			_, _ = draft.Explain(load(t, drafted), recording)
		}
	})
}
