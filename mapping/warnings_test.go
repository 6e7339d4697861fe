package mapping

import (
	"errors"
	"fmt"
	"strings"
	"testing"
)

// complaints compiles one table alone, and returns its mistakes and its warnings.
func complaints(t *testing.T, text string) (mistakes, warnings string) {
	t.Helper()
	s, err := parseSource("t.yaml", []byte("dialect: t\n"+text))
	if err != nil {
		t.Fatal(err)
	}
	set, err := compile([]*source{s}, func(string) bool { return false }, countsOf)
	return fmt.Sprint(err), fmt.Sprint(errors.Join(set.Warnings()...))
}

func TestARuleIsShadowedOnlyIfNoFrameCanReachIt(t *testing.T) {
	for _, c := range []struct {
		first, second string
		shadowed      bool
	}{
		{"frame: a", "frame: a, when: {x: 1}", true},
		{"frame: [a, b]", "frame: b", true},
		{"frame: a", "frame: [a, b]", false},
		{"frame: a", "when: {x: 1}", false},
		{"frame: a, when: {x: 1}", "frame: a", false},
		{"when: {x: [1, 2]}", "when: {y: 3, x: 2.0}", true},
		{"when: {x: 1}", "when: {x: [1, 2]}", false},
		{"when: {x: 1}", "when: {y: 1}", false},
		{"when: {x: {prefix: tool}}", "when: {x: tool-call}", true},
		{"when: {x: {prefix: to}}", "when: {x: {prefix: tool}}", true},
		{"when: {x: {prefix: tool}}", "when: {x: {prefix: to}}", false},
		{"when: {x: {exists: true}}", "when: {x: a}", true},
		{"when: {x: {exists: true}}", "when: {x: false}", false},
		{"when: {x: {exists: true}}", "when: {x: {not: null}}", true},
		{"when: {x: {exists: true}}", "when: {x: {not: a}}", false},
		{"when: {x: false}", "when: {x: {exists: false}}", true},
		{"when: {x: null}", "when: {x: false}", false},
		{"when: {x: {not: a}}", "when: {x: b}", true},
		{"when: {x: {not: a}}", "when: {x: {not: [a, b]}}", true},
		{"when: {x: {not: [a, b]}}", "when: {x: {not: a}}", false},
		{"when: {x: {not: false}}", "when: {x: {exists: true}}", false},
		{"when: {}", "frame: bye", true},
		{"when: {}", `when: {$: "[DONE]"}`, false},
		{"frame: a", `frame: a, when: {$: "[DONE]"}`, true},
	} {
		_, got := complaints(t, fmt.Sprintf("decode:\n- {%s, emit: drop}\n- {%s, emit: done}\n", c.first, c.second))
		if strings.HasPrefix(got, "t.yaml:4: this rule never applies, since the one at t.yaml:3 ") != c.shadowed {
			t.Errorf("%s, then %s: got %s", c.first, c.second, got)
		}
	}
}

func TestWhatCannotWorkIsAWarningAndStillLoads(t *testing.T) {
	for text, want := range map[string]string{
		"decode:\n- {emit: text, set: {text: $parts.*.text}}":                     `t.yaml:3: the path "$parts.*.text" has "*"`,
		"decode:\n- {when: {'*.type': a}, emit: done}":                            `t.yaml:3: the path "*.type" has "*"`,
		"decode:\n- {emit: text, set: {text: '$choices[0].text'}}":                `t.yaml:3: the path "$choices[0].text" has brackets`,
		"decode:\n- {frame: '*', emit: done}":                                     `t.yaml:3: the frame "*" is no wildcard`,
		"encode:\n- {kind: [text, done], json: 1}\n- {kind: text, json: 2}":       "t.yaml:4: this rule never applies, since the one at t.yaml:3",
		"encode:\n- {kind: text, json: 1}\n- {kind: [text, done], json: 2}":       "<nil>",
		`decode: [{emit: text, set: {text: $a\*}}, {emit: text, set: {text: $}}]`: "<nil>",
	} {
		if mistakes, warnings := complaints(t, text); mistakes != "<nil>" || !strings.HasPrefix(warnings, want) {
			t.Errorf("%s\ngot %s and %s, want the warning %s", text, mistakes, warnings, want)
		}
	}
}

func TestWhatACallCannotSayIsAMistake(t *testing.T) {
	for request, want := range map[string]string{
		"{path: /chats/$session}":                        `t.yaml:2: "$session" would be sent as it is written; in a path, write {session}`,
		`{path: "/chats/${session}"}`:                    `t.yaml:2: "${session}" would be sent as it is written; in a path, write {session}`,
		"{path: /odata/$batch}":                          "<nil>",
		"{json: {t: $kept.thread}}":                      `t.yaml:2: unknown kept value "thread"`,
		"{json: {t: $kept.thread}, keep: {cursor: $id}}": `t.yaml:2: unknown kept value "thread"; the choices are cursor`,
	} {
		if got, _ := complaints(t, "request: "+request+"\ndecode: [{emit: done}]"); got != want {
			t.Errorf("%s: got %s, want %s", request, got, want)
		}
	}
}

func TestBuiltInTablesHaveNoWarnings(t *testing.T) {
	if set, err := Load(); err != nil || len(set.Warnings()) > 0 {
		t.Fatal(err, set.Warnings())
	}
}
