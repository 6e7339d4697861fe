package jsonscan

import (
	"bytes"
	"encoding/json"
	"errors"
	"reflect"
	"strings"
	"testing"
	"unicode/utf8"
)

var samples = []string{
	`{}`, `[]`, `null`, `-0.5e+3`, `01`, `1.`, `-`, `tru`, `{"a":1,}`, `[1,]`, `{"a" 1}`, `{"a":1}x`, ` { "a" : [ 1 , {"b":null} ] } `,
	`"\u00e9\ud83d\ude00\n"`, `"\x"`, `"\u12"`, "\"a\nb\"", "\"\xff\"", "\"\u2028\"", "\"\u0085\"", "{\n\"a\":\r\n1}", `"\\ud83d"`, `"x\ud83d"`,
	`{"a":{"b":[10,{"c":"é"}],"x":1},"\u0061b":2,"z":[]}`, `{"a":[1,2]}`, `{"a":{"b":{"1":{"c":3}}}}`,
}

func decoded(t *testing.T, data []byte) (value any) {
	t.Helper()
	decoder := json.NewDecoder(bytes.NewReader(data))
	decoder.UseNumber()
	if err := decoder.Decode(&value); err != nil {
		t.Fatalf("%q: %v", data, err)
	}
	return value
}

// FuzzScan holds the scanner to encoding/json.
func FuzzScan(f *testing.F) {
	for _, sample := range samples {
		f.Add([]byte(sample))
	}
	paths := NewPaths()
	path := []string{"a", "b", "1", "c"}
	slot := paths.Add(path)
	cover := paths.Cover([]int{slot})
	f.Fuzz(func(t *testing.T, data []byte) {
		err := Check(data)
		if errors.Is(err, ErrDepth) {
			return
		}
		valid := json.Valid(data)
		if clean := valid && utf8.Valid(data) && !bytes.ContainsAny(data, "\r\n\u0085\u2028\u2029"); clean != (err == nil) {
			t.Fatalf("Check(%q) = %v", data, err)
		}
		picker := paths.NewPicker()
		if picked := picker.Pick(data); (picked == nil) != (err == nil) {
			t.Fatalf("Pick(%q) = %v, but Check = %v", data, picked, err)
		}
		if quoted := AppendQuoted(nil, data); Check(quoted) != nil || Text(quoted) != string([]rune(string(data))) {
			t.Fatalf("AppendQuoted(%q) = %s", data, quoted)
		}
		cleaned := Cleaned(data)
		if valid != (cleaned != nil) && len(data) < MaxDepth {
			t.Fatalf("Cleaned(%q) = %q", data, cleaned)
		}
		if cleaned == nil {
			return
		}
		want := decoded(t, data)
		for _, same := range [][]byte{cleaned, AppendWithout(nil, cleaned, nil), AppendMerged(nil, cleaned, []byte("{}"))} {
			if !reflect.DeepEqual(decoded(t, same), want) {
				t.Fatalf("%q became %q", data, same)
			}
		}
		if text, ok := want.(string); ok && Text(cleaned) != text {
			t.Fatalf("Text(%q) = %q, want %q", cleaned, Text(cleaned), text)
		}
		if rest := picker.AppendRest(nil, cover); len(rest) > 0 && Check(rest) != nil {
			t.Fatalf("the rest of %q is %q", data, rest)
		}
	})
}

func TestPickAndRest(t *testing.T) {
	paths := NewPaths()
	c, ab, other := paths.Add([]string{"a", "b", "1", "c"}), paths.Add([]string{"ab"}), paths.Add([]string{"z"})
	picker := paths.NewPicker()
	document := []byte(`{"a":{"b":[10,{"c":"é"}],"x":1},"\u0061b":2,"z":[]}`)
	if err := picker.Pick(document); err != nil {
		t.Fatal(err)
	}
	got := []string{
		string(picker.Value(c)), string(picker.Value(ab)), string(Get(document, "a", "b", "0")),
		string(picker.AppendRest(nil, paths.Cover([]int{c, ab}))),
		string(picker.AppendRest(nil, paths.Cover([]int{paths.Add([]string{"a"}), ab, other}))),
		string(AppendMerged(nil, []byte(`{"a":{"x":0},"k":1}`), []byte(`{"k":2,"a":{"y":[]},"n":null}`))),
		string(AppendWithout(nil, []byte(`[{"s":1,"k":{"s":2}}]`), []string{"s"})),
		string(AppendClean(nil, []byte("{\n\"a\nb\":1}"), true)),
	}
	want := []string{`"é"`, "2", "10", `{"a":{"x":1},"z":[]}`, "", `{"a":{"x":0,"y":[]},"k":1,"n":null}`, `[{"k":{}}]`, `{ "a\nb":1}`}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got  %q\nwant %q", got, want)
	}
}

func TestDepthIsBounded(t *testing.T) {
	nested := func(depth int) []byte { return []byte(strings.Repeat("[", depth) + strings.Repeat("]", depth)) }
	if err := Check(nested(MaxDepth)); err != nil {
		t.Error(err)
	}
	if err := Check(nested(1_000_000)); !errors.Is(err, ErrDepth) {
		t.Errorf("got %v", err)
	}
}

func TestSplitSurrogate(t *testing.T) {
	for inside, want := range map[string]string{`a\ud83d`: `\ud83d`, `a\\ud83d`: "", `\\\uD83D`: `\uD83D`, `\ud83d\ude00`: "", `\u00e9`: "", "": ""} {
		if whole, half := SplitSurrogate([]byte(inside)); string(half) != want || string(whole)+want != inside {
			t.Errorf("%s split into %s and %s", inside, whole, half)
		}
	}
}
