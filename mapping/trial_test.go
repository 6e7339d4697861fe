package mapping_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
)

// tried decodes one frame in a trial, and returns its events.
func tried(table, name, data string) (events string, err error) {
	err = mapping.Try(mapping.Text{Name: "t", YAML: table}, func(table *mapping.Table, _ []error) {
		_ = table.NewDecoder().Decode(&event.Frame{Name: []byte(name), Data: []byte(data)}, func(e *event.Event) {
			events += e.Kind.String() + " " + e.Text(event.FieldRule) + " " + e.Text(event.FieldText)
		})
	})
	return events, err
}

func TestATrialDecodesAsALoadedTableDoes(t *testing.T) {
	const table = "dialect: acme\ndecode:\n  - {emit: text, set: {text: {$concat: [{$after: [$kind, x-]}, '=', {$concat: {$map: [$list, $item.n]}}]}}}\n"
	if got, err := tried(table, "", `{"kind":"x-sum","list":[{"n":1},{"n":2}]}`); got != "text t:3 sum=12" || err != nil {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestATrialLeavesTheDialectsCountsAlone(t *testing.T) {
	before, _ := mapping.BuiltIn("hermes").Dropped()
	if _, err := tried("dialect: hermes\ndecode: [{frame: x, emit: drop}]", "x", "{}"); err != nil {
		t.Fatal(err)
	}
	if after, _ := mapping.BuiltIn("hermes").Dropped(); after != before {
		t.Errorf("the count went from %d to %d", before, after)
	}
}

func TestATrialStopsAtItsLimits(t *testing.T) {
	nested := func(format, inner string, depth int) string {
		for range depth {
			inner = fmt.Sprintf(format, inner)
		}
		return inner
	}
	setting := func(value string) string { return "{emit: custom, set: {name: n, value: " + value + "}}" }
	data := `{"list":[` + strings.Repeat(`"a",`, 999) + `"a"]}`
	for name, rule := range map[string]string{
		"maps in maps":       setting(nested("{$map: [$list, %s]}", "1", 4)),
		"escapes of escapes": setting(nested("{$text: [%s]}", "$list", 26)),
		"each in each":       nested("{each: $frame.data.list, emit: drop, also: [%s]}", "{emit: drop}", 4),
		"aliases":            setting("[&a " + strings.Repeat("x", 1000) + strings.Repeat(", *a", 100) + "]"),
		"a long text":        setting(strings.Repeat("x", 64<<10)),
	} {
		if _, err := tried("dialect: acme\ndecode: ["+rule+"]", "", data); err == nil || !strings.Contains(err.Error(), "the limit of") {
			t.Errorf("%s: got %v", name, err)
		}
	}
}

func TestASuggestedRuleTakesItsFrameAndNoOtherRules(t *testing.T) {
	const head, rules = "dialect: acme\ndecode:\n", `  - {frame: op, when: {phase: begin}, emit: text, set: {text: ok}}
  - {frame: op, when: {phase: end, ok: true}, emit: text, set: {text: ok}}
  - {frame: message, when: {delta: {exists: true}}, emit: text, set: {text: ok}}
`
	working := [][2]string{{"op", `{"phase":"begin"}`}, {"op", `{"phase":"end","ok":true}`}, {"", `{"delta":"a","type":"$odd: one"}`}}
	for _, c := range []struct{ name, data, want string }{
		{"weather", `{"city":"Oslo"}`, "frame: weather"},
		{"op", `{"phase":"progress"}`, "frame: op, when: {phase: progress}"},
		{"op", `{"phase":"end","ok":false}`, "frame: op, when: {ok: false, phase: end}"},
		{"op", `{}`, "frame: op, when: {phase: {exists: false}}"},
		{"", `{"type":"$odd: one"}`, `frame: message, when: {delta: {exists: false}, type: "$$odd: one"}`},
		{"", `[DONE]`, `frame: message, when: {$: "[DONE]"}`},
		{"op", `{"phase":`, ""},
		{"op", `{"phase":"begin"}`, ""},
	} {
		var rule string
		if err := mapping.Try(mapping.Text{YAML: head + rules}, func(table *mapping.Table, _ []error) { rule = table.Suggest([]byte(c.data), c.name) }); err != nil {
			t.Fatal(err)
		}
		if got, _, _ := strings.Cut(strings.TrimPrefix(rule, "{"), ", emit"); got != c.want {
			t.Errorf("%s: got %s, want %s", c.data, rule, c.want)
		}
		if rule == "" {
			continue
		}
		improved := head + "  - " + rule + "\n" + rules
		if got, err := tried(improved, c.name, c.data); got != "custom t:3 " {
			t.Errorf("%s makes %q of %s (%v)", rule, got, c.data, err)
		}
		for _, frame := range working {
			if got, _ := tried(improved, frame[0], frame[1]); !strings.HasSuffix(got, " ok") {
				t.Errorf("%s takes %s", rule, frame[1])
			}
		}
	}
}
