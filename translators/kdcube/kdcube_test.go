package kdcube_test

import (
	"bytes"
	"encoding/json"
	"fmt"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/kdcube"
)

var table = mapping.BuiltIn("kdcube")

// recorder keeps the log that an encoder is given.
type recorder struct {
	next event.Encoder
	log  []*event.Event
}

func (r *recorder) Encode(e *event.Event, emit func(*event.Frame)) bool {
	r.log = append(r.log, e.Clone())
	return r.next.Encode(e, emit)
}

func newWriter(from string, out *[]byte) (*offline.Writer, *recorder) {
	run := &event.Run{ID: "turn", Session: "chat"}
	r := &recorder{next: kdcube.NewEncoder(table, run, kdcube.Audience{})}
	return offline.NewWriter(from, run, r, time.Unix(0, 0), func(f *event.Frame) { *out = sse.AppendFrame(*out, f) }), r
}

// translate decodes a recording, and encodes it as if it had come from the dialect from.
func translate(recording []byte, from string) (log []*event.Event, out []byte) {
	w, r := newWriter(from, &out)
	_, _ = offline.Copy(w, kdcube.NewDecoder(table), sse.NewRecordingReader(bytes.NewReader(recording), 0), func(error) {})
	return r.log, out
}

type shownTool struct {
	Name string
	OK   bool
}

// shown is what a user sees of a run.
type shown struct {
	Text, Reasoning, End string
	Tools                []shownTool
}

func show(log []*event.Event, ofChildren bool) shown {
	s := shown{Tools: []shownTool{}}
	for _, e := range log {
		switch {
		case e.Has(event.FieldChild) != ofChildren:
		case e.Kind == event.Text:
			s.Text += e.Text(event.FieldGap) + e.Text(event.FieldText)
		case e.Kind == event.Reasoning:
			s.Reasoning += e.Text(event.FieldGap) + e.Text(event.FieldText)
		case e.Kind == event.ToolEnd:
			s.Tools = append(s.Tools, shownTool{e.Text(event.FieldName), !e.Bool(event.FieldFailed)})
		case e.Kind.Ends():
			s.End = e.Kind.String()
		}
	}
	return s
}

func TestGolden(t *testing.T) {
	files := golden.Inputs(t, "testdata/*.sse")
	for _, file := range files {
		t.Run(filepath.Base(file), func(t *testing.T) {
			log, out := translate(golden.Read(t, file), "kdcube")
			var got []byte
			for _, e := range log {
				got = fmt.Appendln(got, e)
			}
			got = append(append(got, '\n'), out...)
			golden.Compare(t, strings.TrimSuffix(file, ".sse")+".golden", string(got))
			for _, secret := range []string{"user_obj", "ada@", "Traceback", "secret.py"} {
				if bytes.Contains(got, []byte(secret)) {
					t.Errorf("%s was passed on", secret)
				}
			}
			_, foreign := translate(golden.Read(t, file), "other")
			again, _ := translate(foreign, "other")
			for _, ofChildren := range []bool{false, true} {
				if got, want := show(again, ofChildren), show(log, ofChildren); !reflect.DeepEqual(got, want) {
					t.Errorf("after a round trip: %+v, want %+v", got, want)
				}
			}
		})
	}
}

func TestCaptures(t *testing.T) {
	files, _ := filepath.Glob("../../../shared/captures/kdcube/*.sse")
	if len(files) == 0 {
		t.Skip("no captures beside the checkout")
	}
	for _, file := range files {
		var want shown
		if err := json.Unmarshal(golden.Read(t, strings.TrimSuffix(file, ".sse")+".expect.json"), &want); err != nil {
			t.Fatal(err)
		}
		if log, _ := translate(golden.Read(t, file), "kdcube"); !reflect.DeepEqual(show(log, false), want) {
			t.Errorf("%s: %+v, want %+v", file, show(log, false), want)
		}
	}
}

// checkFrames fails on a frame that lacks what clients read without looking.
func checkFrames(t *testing.T, out []byte) {
	t.Helper()
	var frame event.Frame
	for reader := sse.NewReader(bytes.NewReader(out), 0); reader.Next(&frame) == nil; {
		if err := jsonscan.Check(frame.Data); err != nil {
			t.Fatalf("%v: %s", err, frame.Data)
		}
		for _, path := range []string{"type", "timestamp", "service.request_id", "conversation.turn_id", "event.step", "event.status", "event.agent"} {
			if !jsonscan.IsString(jsonscan.Get(frame.Data, strings.Split(path, ".")...)) || !jsonscan.IsObject(jsonscan.Get(frame.Data, "data")) {
				t.Fatalf("no %s or no data in %s", path, frame.Data)
			}
		}
	}
}

func TestEveryKindComesBackEvenWithoutFields(t *testing.T) {
	silent := map[event.Kind]bool{event.Start: true, event.Final: true, event.ToolArgs: true, event.Steer: true, event.Bookkeeping: true, event.Signal: true}
	for _, kind := range event.Kinds() {
		for _, child := range []string{"", "kid"} {
			if silent[kind] || kind == event.ToolOpen || kind == event.ChildEnd || (kind.Ends() || kind == event.Usage) && child != "" || kind == event.ChildStart && child == "" {
				continue
			}
			e := event.New(kind).SetString(event.FieldChild, child)
			switch kind {
			case event.Text, event.Reasoning:
				e.SetString(event.FieldText, "a")
			case event.Custom, event.ToolStart:
				e.SetString(event.FieldName, "chat.complete")
			}
			var out []byte
			w, _ := newWriter("other", &out)
			w.Event(e)
			w.Event(event.New(event.Done))
			checkFrames(t, out)
			found := false
			log, _ := translate(out, "other")
			for _, back := range log {
				found = found || back.Kind == kind && back.Text(event.FieldChild) == child
			}
			if !found {
				t.Errorf("%v of child %q came back as %v", kind, child, log)
			}
		}
	}
}

func TestCustomEventsKeepNameAndValue(t *testing.T) {
	for _, c := range [][3]string{{"LIST", `{"a":1}`, "LIST"}, {"LIST", `[1]`, "dragoman.custom"}, {"chat.error", `{"a":1}`, "dragoman.custom"}} {
		var out []byte
		w, _ := newWriter("other", &out)
		w.Event(event.New(event.Custom).SetString(event.FieldName, c[0]).SetJSON(event.FieldValue, []byte(c[1])))
		log, _ := translate(out, "other")
		back := log[len(log)-2]
		if !back.Is(event.FieldName, c[0]) || string(back.Get(event.FieldValue)) != c[1] || !bytes.Contains(out, []byte("id: turn:3\n")) ||
			!bytes.Contains(out, []byte(`{"type":"`+c[2]+`"`)) {
			t.Errorf("%v came back as %v from %s", c, back, out)
		}
	}
}

func delta(text string, index int) *event.Frame {
	return &event.Frame{Name: []byte("chat_delta"), Data: fmt.Appendf(nil, `{"type":"chat.delta","service":{"user_obj":{"roles":[]}},`+
		`"conversation":{"conversation_id":"c","turn_id":"t"},"event":{"step":"stream","agent":"a"},`+
		`"delta":{"text":%q,"marker":"answer","index":%d,"completed":false},"text":"","idx":1}`, text, index)}
}

func TestTextAcrossACut(t *testing.T) {
	for name, c := range map[string]struct {
		after            []*event.Frame
		final, text, end string
	}{
		"nothing was missed":            {[]*event.Frame{delta("b", 1)}, "other", "ab", "done"},
		"a hole is filled":              {[]*event.Frame{delta("c", 2), delta("d", 3)}, "abcd", "abcd", "done"},
		"a lost tail is filled":         {nil, "ab", "ab", "done"},
		"a hole that cannot be filled":  {[]*event.Frame{delta("c", 2)}, "[[S:1]]bc", "a", "error"},
		"a tail that cannot be checked": {nil, "", "a", "error"},
	} {
		var out []byte
		w, r := newWriter("other", &out)
		d := kdcube.NewDecoder(table)
		d.Follow("c", "t")
		complete := &event.Frame{Data: fmt.Appendf(nil, `{"type":"chat.complete","data":{"final_answer":%q}}`, c.final)}
		for i, frame := range append(append([]*event.Frame{delta("a", 0)}, c.after...), complete) {
			if i == 1 {
				d.Cut()
			}
			if err := d.Decode(frame, w.Event); err != nil {
				t.Fatal(err)
			}
		}
		d.End(w.Event)
		if got := show(r.log, false); got.Text != c.text || got.End != c.end {
			t.Errorf("%s: %+v", name, got)
		}
	}
}

func TestADeltaAllocatesNothing(t *testing.T) {
	d, e := kdcube.NewDecoder(table), kdcube.NewEncoder(table, &event.Run{ID: "r", Session: "s"}, kdcube.Audience{User: "u"})
	d.Follow("c", "t")
	frames, frame := 0, delta("é \"x\"\n", 1)
	sent := func(*event.Frame) { frames++ }
	emit := func(ev *event.Event) { e.Encode(ev, sent) }
	if allocs := testing.AllocsPerRun(200, func() { _ = d.Decode(frame, emit) }); allocs > 0 || frames < 200 {
		t.Errorf("%v allocations per delta, %d frames", allocs, frames)
	}
}

func FuzzDecoder(f *testing.F) {
	files := golden.Inputs(f, "testdata/*.sse")
	for _, file := range files {
		f.Add(golden.Read(f, file))
	}
	f.Fuzz(func(t *testing.T, recording []byte) {
		_, out := translate(recording, "other")
		checkFrames(t, out)
	})
}
