package mapping

import (
	"errors"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

func load(texts ...string) (*Set, error) {
	var sources []*source
	for _, text := range texts {
		s, err := parseSource("t.yaml", []byte(text))
		if err != nil {
			return nil, err
		}
		sources = append(sources, s)
	}
	return compile(sources, func(string) bool { return false }, countsOf)
}

func mustLoad(t testing.TB, texts ...string) *Table {
	t.Helper()
	set, err := load(texts...)
	if err != nil {
		t.Fatal(err)
	}
	return set.Table("acme")
}

const acme = `dialect: acme
request: {json: {q: $message, price: $$5, last: $messages.0.content}}
private: [secret]
ignore: [seq]
common: {child: $sub}
id: {$concat: [$run.id, ":", $run.seq]}
envelope: {at: $run.time, body: {v: 1}}
decode:
  - {frame: chunk, emit: text, set: {text: $parts.0.body}}
  - {frame: op, when: {phase: [end, 2], bad: false}, emit: tool.end, set: {id: $ref, duration: {$scale: [$secs, 1000]}, result: {$json: $out}}}
  - {frame: op, when: {phase: {prefix: beg}}, emit: tool.start, set: {id: $ref, args: {$or: [$in, {}]}}, also: [{when: {say: {exists: true}}, emit: text, set: {text: $say}}]}
  - {frame: ext, emit: lift, set: {name: $name, value: $value}}
  - {frame: noise, emit: drop}
  - {when: {$: "[DONE]"}, emit: done}
encode:
  - {kind: text, frame: chunk, json: {body: {text: {$concat: [$gap, $text]}}}}
  - {kind: tool.end, frame: op, bare: true, json: {ok: {$not: $failed}, out: {$text: $result}, as: {$object: $result}, list: [$code, $id]}}
  - {kind: custom, frame: $name, bare: true, json: $value}
  - {kind: start, skip: true}
  - {kind: usage, drop: true}
  - {kind: "*", frame: ext, bare: true, json: {name: {$concat: [dragoman., $run.kind]}, value: $}}
`

func decode(d *Decoder, name, data string) string {
	var all []string
	if err := d.Decode(&event.Frame{Name: []byte(name), Data: []byte(data)}, func(e *event.Event) { all = append(all, e.String()) }); err != nil {
		return "error: " + err.Error()
	}
	return strings.Join(all, " + ")
}

func TestDecode(t *testing.T) {
	d := mustLoad(t, acme).NewDecoder()
	for _, test := range []struct{ name, data, want string }{
		{"chunk", `{"parts":[{"body":"a\"b"}],"sub":"c"}`, `text {"child":"c","text":"a\"b"}`},
		{"chunk", "{\n\"parts\":[{\"body\":\"\u2028\xff\"}]}", `text {"text":"\u2028�"}`},
		{"chunk", `{"parts":[{"body":12}],"sub":null}`, `text {"text":"12"}`},
		{"chunk", `{"parts":[]}`, "error: the frame has no text for the rule at t.yaml:9"},
		{"chunk", "{\"parts\":[{\"body\":\"a\nb\"}]}", "error: part of the answer could not be read: not valid JSON"},
		{"chunk", `words`, "error: part of the answer could not be read: not valid JSON"},
		{"chunk", strings.Repeat("[", 300), "error: part of the answer could not be read: JSON is nested deeper than 256 levels"},
		{"op", `{"phase":2.0,"ref":"r","secs":0.25,"out":"{\"secret\":1,\"n\":2}"}`, `tool.end {"id":"r","duration":250,"result":{"n":2}}`},
		{"op", `{"phase":"\u0062egin","ref":7,"say":"hi"}`, `tool.start {"id":"7","args":{}} + text {"text":"hi"}`},
		{"op", `{"phase":"end","bad":true,"secret":0}`, `custom {"name":"op","verbatim":true,"value":{"phase":"end","bad":true}}`},
		{"", `{"type":"NEW"}`, `custom {"name":"NEW","verbatim":true,"value":{"type":"NEW"}}`},
		{"ext", `{"name":"dragoman.usage","value":{"input":3,"output":"x","text":"no"}}`, `usage {"input":3}`},
		{"ext", `{"name":"dragoman.start","value":{}}`, `custom {"name":"dragoman.start","value":{}}`},
		{"noise", `not JSON`, ""},
		{"", `[DONE]`, "done {}"},
	} {
		if got := decode(d, test.name, test.data); got != test.want {
			t.Errorf("%s %s:\n got %s\nwant %s", test.name, test.data, got, test.want)
		}
	}
}

func TestEncode(t *testing.T) {
	table := mustLoad(t, acme, "dialect: acme\nencode:\n  - {kind: custom, when: {value.n: 1}, frame: one, json: {n: $value.n}}")
	encoder := table.NewEncoder(&event.Run{ID: "r\n"})
	_, droppedBefore := table.Dropped()
	var got []string
	emit := func(f *event.Frame) { got = append(got, string(f.ID)+" "+string(f.Name)+" "+string(f.Data)) }
	custom := func(name, value string) *event.Event {
		return event.New(event.Custom).SetString(event.FieldName, name).SetJSON(event.FieldValue, []byte(value))
	}
	for i, e := range []*event.Event{
		event.New(event.Start).SetString(event.FieldDialect, "acme"),
		event.New(event.Text).SetString(event.FieldText, "a").SetString(event.FieldGap, "\n"),
		event.New(event.ToolEnd).SetString(event.FieldID, "t").SetJSON(event.FieldResult, []byte(`["x"]`)),
		custom("mine", `{"n":1}`), custom("two\nlines", "2"),
		event.New(event.Usage), event.New(event.Title).SetString(event.FieldText, "T"),
	} {
		e.Time = int64(i) * 7
		encoder.Encode(e, emit)
	}
	_ = table.NewDecoder().Decode(&event.Frame{Name: []byte("chunk"), Data: []byte(`{"parts":[{"body":"b"}],"seq":1,"body":{"v":2,"new":3}}`)},
		func(e *event.Event) { encoder.Encode(e, emit) })
	want := []string{
		`r\n:1 chunk {"at":"1970-01-01T00:00:00.007Z","body":{"v":1,"text":"\na"}}`,
		`r\n:2 op {"ok":true,"out":"[\"x\"]","as":{"value":["x"]},"list":["t"]}`,
		`r\n:3 one {"at":"1970-01-01T00:00:00.021Z","body":{"v":1},"n":1}`,
		`r\n:4 dragoman.unnamed 2`,
		`r\n:5 ext {"name":"dragoman.title","value":{"text":"T"}}`,
		`r\n:6 chunk {"at":"1970-01-01T00:00:00.000Z","body":{"v":1,"text":"b","new":3}}`,
	}
	if got, want := strings.Join(got, "\n"), strings.Join(want, "\n"); got != want {
		t.Errorf("got\n%s\nwant\n%s", got, want)
	}
	if _, dropped := table.Dropped(); dropped != droppedBefore+1 {
		t.Errorf("%d events were counted as dropped, want 1", dropped-droppedBefore)
	}
	if got := string(table.Request([]byte(`{"message":"\"hi\""}`))); got != `{"q":"\"hi\"","price":"$5"}` {
		t.Errorf("the request is %s", got)
	}
	if usage, title := table.Fate(event.Usage), table.Fate(event.Title); !usage.Dropped || usage.Extension || !title.Extension || title.Dropped {
		t.Errorf("the fates are %+v and %+v", usage, title)
	}
}

func TestMistakesNameTheLineAndTheNearestWord(t *testing.T) {
	for _, test := range []struct{ right, wrong, want string }{
		{"emit: text, set: {text: $parts", "emit: txet, set: {text: $parts", `t.yaml:9: unknown kind "txet"; did you mean "text"?`},
		{"set: {text: $parts", "set: {txt: $parts", `t.yaml:9: unknown field "txt"; did you mean "text"?`},
		{", set: {text: $parts.0.body}", "", `t.yaml:9: "text" needs the field "text" in "set"`},
		{"$parts.0.body", "$parts..body", `t.yaml:9: the path "$parts..body" has an empty part`},
		{"private:", "privat:", `t.yaml:3: unknown key "privat"; did you mean "private"?`},
		{"{frame: noise, emit: drop}", "{frame: noise}", `t.yaml:13: the rule has no "emit"`},
		{"{frame: noise,", "{frame: noise, frame: x,", `t.yaml:13: the key "frame" is given twice`},
		{"$message,", "$mesage,", `t.yaml:2: unknown value "mesage"; did you mean "message"?`},
		{"prefix:", "prefex:", `t.yaml:11: unknown test "prefex"; did you mean "prefix"?`},
		{"{$not:", "{$nor:", `t.yaml:17: unknown operator "$nor"; did you mean "$not"?`},
		{"$run.kind", "$run.knid", `t.yaml:21: unknown value of $run "knid"; did you mean "kind"?`},
		{"{$text: $result}", "{$text: $reslut}", `t.yaml:17: unknown field "reslut"; did you mean "result"?`},
		{"frame: op, bare", `frame: "o p", bare`, `t.yaml:17: "o p" is no frame name: use letters, digits and . _ - : /`},
		{"skip: true", "skip: yes", `t.yaml:19: expected true or false, found "yes"`},
		{"dialect: acme\n", "", `t.yaml:1: the key "dialect" is missing`},
		{"ignore: [seq]", "ignore: [seq", `t.yaml:`},
	} {
		if _, err := load(strings.Replace(acme, test.right, test.wrong, 1)); err == nil || !strings.HasPrefix(err.Error(), test.want) {
			t.Errorf("%s:\n got %v\nwant %s", test.wrong, err, test.want)
		}
	}
}

func TestEveryBuiltInTableLoads(t *testing.T) {
	set, err := Load()
	if err != nil {
		t.Fatal(err)
	}
	for _, name := range []string{"agui", "hermes", "kdcube", "koder"} {
		if table := set.Table(name); !table.IsBuiltIn() {
			t.Errorf("%s is not built in", name)
		}
	}
}

// FuzzTable loads any text as a table, and runs any frame through what loads.
func FuzzTable(f *testing.F) {
	f.Add(acme, "op", `{"phase":"begin","in":[1],"say":{"a":"\n"}}`)
	f.Add(lists, "", `{"t":"parts","parts":[{"s":"a","notes":[1]}]}`)
	f.Add("dialect: acme\ndecode: &a [*a]", "", "{}")
	f.Add("dialect: acme\ndecode: [{emit: custom, set: {name: {$concat: [{$text: $}, $a]}, value: {$or: []}}}]\nencode: [{kind: '*', json: [$, {$optional: $value}]}]", "", `{"a":1}`)
	f.Fuzz(func(t *testing.T, text, name, data string) {
		set, err := load(text)
		if err != nil || set.Table("acme") == nil {
			return
		}
		encoder := set.Table("acme").NewEncoder(&event.Run{Native: true})
		_ = set.Table("acme").NewDecoder().Decode(&event.Frame{Name: []byte(name), Data: []byte(data)}, func(e *event.Event) {
			encoder.Encode(e, func(out *event.Frame) {
				if errors.Is(jsonscan.Check(out.Data), jsonscan.ErrSyntax) || strings.ContainsAny(string(out.Name)+string(out.ID), "\r\n") {
					t.Fatalf("%s became %q %q %q", e, out.ID, out.Name, out.Data)
				}
			})
		})
	})
}

func TestBareTextIsReadAsItWasWritten(t *testing.T) {
	d := mustLoad(t, "dialect: acme\ndecode: [{when: {$: '[DONE]'}, emit: done}, {emit: text, set: {text: $}}]").NewDecoder()
	if got := decode(d, "", `"quoted\n"`); got != `text {"text":"quoted\n"}` {
		t.Errorf("a JSON string became %s", got)
	}
	for _, token := range []string{"It", " 42", " true", "null", " ", "{ x", "[1, 2]", `"said"`, "two\nlines"} {
		if got, want := decode(d, "", token), event.New(event.Text).SetString(event.FieldText, token).String(); got != want {
			t.Errorf("got %s, want %s", got, want)
		}
	}
}
