package mapping

import (
	"math/rand/v2"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

const lists = `dialect: acme
request: {path: "/threads/{kept.thread}", json: {q: $message}}
calls: {open: {path: /threads, keep: {thread: $id}}}
decode:
  - when: {t: parts}
    each: $parts
    keep: {last: $s}
    emit: text
    set: {id: $frame.data.id, text: $s}
    also: [{each: $notes, emit: notice, set: {message: $}}]
  - {when: {t: sofar}, emit: text, cumulative: true, set: {text: $s}}
  - {when: {t: delta}, emit: text, set: {text: $s}}
  - {when: {t: end}, emit: title, set: {text: {$or: [$kept.last, $frame.data.t]}}, also: [{keep: {last: null}}]}
`

func TestListsKeptValuesAndCumulativeText(t *testing.T) {
	d := mustLoad(t, lists).NewDecoder()
	for _, c := range []struct{ data, want string }{
		{`{"t":"parts","id":"m","parts":[{"s":"a","notes":["x","y"]},{"image":1},{"s":"b"}]}`,
			`text {"id":"m","text":"a"} + notice {"message":"x"} + notice {"message":"y"} + text {"id":"m","text":"b"}`},
		{`{"t":"parts","parts":null}`, ""},
		{`{"t":"end"}`, `title {"text":"b"}`},
		{`{"t":"end"}`, `title {"text":"end"}`},
		{`{"t":"parts","parts":{"s":"One"}}`, `text {"text":"One"}`},
		{`{"t":"sofar","s":"One \ud83c"}`, `text {"text":" "}`},
		{`{"t":"sofar","s":"\u004fne 🌧"}`, `text {"text":"🌧"}`},
		{`{"t":"sofar","s":"On"}`, ""},
		{`{"t":"sofar","s":"Two"}`, `text {"text":"Two","fresh":true}`},
		{`{"t":"delta","s":"Three"}`, `text {"text":"Three"}`},
		{`{"t":"sofar","s":"Three!"}`, `text {"text":"!"}`},
		{`{"t":"parts","parts":[{"s":"` + strings.Repeat("x", maxKeptSize) + `"}]}`, `error: the value to keep as "last" is larger than the limit of 65536 bytes`},
	} {
		if got := decode(d, "", c.data); got != c.want {
			t.Errorf("%.80s:\n got %.200s\nwant %s", c.data, got, c.want)
		}
	}
}

func TestCumulativeTextAddsUpHoweverItIsCut(t *testing.T) {
	const whole = "A \"quote\"\n\\ 東京 🌧\u2028 end"
	table, random := mustLoad(t, lists), rand.New(rand.NewPCG(1, 4))
	for range 200 {
		d, got := table.NewDecoder(), ""
		for size := 0; size < len(whole); {
			size = min(size+random.IntN(5), len(whole)) // also within a character
			data := append(jsonscan.AppendQuoted([]byte(`{"t":"sofar","s":`), strings.ToValidUTF8(whole[:size], "\uFFFD")), '}')
			_ = d.Decode(&event.Frame{Data: data}, func(e *event.Event) { got += e.Text(event.FieldText) })
		}
		if got != whole {
			t.Fatalf("got %q", got)
		}
	}
}

func TestNoAllocationPerDelta(t *testing.T) {
	set, err := Load()
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		table      *Table
		name, data string
	}{
		{mustLoad(t, strings.Replace(lists, "cumulative: true, ", "", 1)), "", `{"t":"parts","id":"m","parts":[{"s":"a"},{"s":"b"}]}`},
		{set.Table("langgraph"), "messages", `[{"type":"ai","id":"m","content":[{"type":"text","text":"a"}],"tool_call_chunks":[]},{}]`},
		{set.Table("adk"), "", `{"partial":true,"content":{"parts":[{"text":"a"}]}}`},
		{set.Table("dify"), "", `{"event":"message","conversation_id":"c","task_id":"t","answer":"a"}`},
		{set.Table("flowise"), "", `{"event":"token","data":"a"}`},
		{set.Table("ollama"), "", `{"message":{"content":"a"},"done":false}`},
	} {
		d, frame, deltas := c.table.NewDecoder(), &event.Frame{Name: []byte(c.name), Data: []byte(c.data)}, 0
		count := func(*event.Event) { deltas++ }
		if allocs := testing.AllocsPerRun(500, func() { _ = d.Decode(frame, count) }); allocs != 0 || deltas < 500 {
			t.Errorf("%s: %v allocations per frame, and %d deltas", c.table.Name(), allocs, deltas)
		}
	}
}

func TestOperators(t *testing.T) {
	const values = `{"message":"data-x","files":[{"name":"a","url":"u"},{"name":"b"}],"state":{"n":0}}`
	for template, want := range map[string]string{
		`{$if: [$message, yes, no]}`:                             `"yes"`,
		`[{$if: [$state.n, yes, no]}, {$if: [$user, yes]}]`:      `["no"]`,
		`{$map: [$files, $item.url]}`:                            `["u"]`,
		`{a: {$map: [$tools, $item]}}`:                           `{}`,
		`{$concat: {$map: [$files, $item.name]}}`:                `"ab"`,
		`{$merge: [[], [1], $tools, [], [2, 3]]}`:                `[1,2,3]`,
		`{$merge: [$state, {n: 1, m: 2}]}`:                       `{"n":1,"m":2}`,
		`{$merge: {$map: [$files, {$member: [$item.name, 1]}]}}`: `{"b":1,"a":1}`,
		`[{$member: [$message, $user]}]`:                         `[]`,
		`{$after: [$message, data-]}`:                            `"x"`,
		`{$last: $files}`:                                        `{"name":"b"}`,
	} {
		table := mustLoad(t, "dialect: acme\ndecode: [{emit: done}]\nrequest: {json: "+template+"}")
		if got := string(table.Request([]byte(values))); got != want {
			t.Errorf("%s gave %s, want %s", template, got, want)
		}
	}
}

func TestMistakesInCalls(t *testing.T) {
	for _, c := range []struct{ right, wrong, want string }{
		{"{kept.thread}", "{kept.thred}", `t.yaml:2: unknown kept value "thred"`},
		{"{kept.thread}", "{sesion}", `t.yaml:2: unknown value "sesion"`},
		{"{kept.thread}", "../x", `t.yaml:2: "/threads/../x" is no path below`},
		{"path: /threads,", "path: 'http://other/x',", `t.yaml:3: "http://other/x" is no path below`},
		{"$message", "$approved", `t.yaml:2: unknown value "approved"`},
		{"$message", "$history", `t.yaml:2: unknown form of $history`},
		{"$message", "{$if: [a]}", `t.yaml:2: $if takes`},
		{"json: {q", "form: {}, json: {q", `t.yaml:2: a call has one body`},
		{"json: {q", "headers: {Host: x}, json: {q", `t.yaml:2: "Host" is no header`},
		{"calls: {", "calls: {cancel: {send: stop}, ", `t.yaml:3: "send" stands alone`},
		{"each: $parts", "each: parts", `t.yaml:6: "each" takes the path of a list`},
		{"emit: title,", "emit: title, cumulative: true,", `t.yaml:13: "cumulative" is for`},
		{"decode:", "route: {path: /ask, read: {message: $q}}\ndecode:", `t.yaml:4: the route needs an "encode" rule`},
	} {
		if _, err := load(strings.Replace(lists, c.right, c.wrong, 1)); err == nil || !strings.HasPrefix(err.Error(), c.want) {
			t.Errorf("%s:\n got %v\nwant %s", c.wrong, err, c.want)
		}
	}
}

func TestAWholeAgentReplacesABuiltInTableAndAPartIsLaidOverIt(t *testing.T) {
	const rules = "dialect: dify\ndecode: [{when: {t: say}, emit: text, set: {text: $s}}]\n"
	for text, isOverlay := range map[string]bool{rules: true, rules + "request: {json: $message}": false} {
		set, err := LoadWith([]Text{{"t.yaml", text}})
		if err != nil {
			t.Fatal(err)
		}
		table := set.Table("dify")
		got := decode(table.NewDecoder(), "", `{"event":"message","answer":"a"}`)
		if strings.HasPrefix(got, "text") != isOverlay || (table.Call("cancel") != nil) != isOverlay {
			t.Errorf("%s\ngave %s", text, got)
		}
	}
}

func TestATableWithoutKeepReadsMembersOfTheNewNames(t *testing.T) {
	d := mustLoad(t, "dialect: acme\ndecode: [{emit: text, set: {text: $frame.data, id: $kept.id}}]").NewDecoder()
	if got := decode(d, "", `{"frame":{"data":"a"},"kept":{"id":"b"}}`); got != `text {"text":"a","id":"b"}` {
		t.Errorf("got %s", got)
	}
}
