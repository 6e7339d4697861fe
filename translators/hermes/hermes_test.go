package hermes

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/testkit/golden"
	"github.com/dragoman/dragoman/internal/transport/sse"
	"github.com/dragoman/dragoman/mapping"
)

var table = mapping.BuiltIn(Name)

// recorder is an encoder that keeps the log.
type recorder struct{ log []*event.Event }

func (r *recorder) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if e.Kind != event.Start {
		r.log = append(r.log, e.Clone())
	}
	return e.Kind.Ends()
}

func decode(t *testing.T, stream []byte) []*event.Event {
	t.Helper()
	var r recorder
	w := offline.NewWriter(Name, new(event.Run), &r, time.UnixMilli(0), nil)
	if _, err := offline.Copy(w, NewDecoder(table), sse.NewRecordingReader(bytes.NewReader(stream), defaults.EventSize), func(err error) { t.Error(err) }); err != nil {
		t.Fatal(err)
	}
	return r.log
}

func encode(from string, log ...*event.Event) (stream []byte) {
	run := &event.Run{ID: "run", Session: "ses"}
	w := offline.NewWriter(from, run, NewEncoder(table, run), time.UnixMilli(1500), func(f *event.Frame) { stream = sse.AppendFrame(stream, f) })
	for _, e := range log {
		w.Event(e.Clone())
	}
	return stream
}

// A golden file has a stream's events, and then what a Hermes client gets of them.
func TestGolden(t *testing.T) {
	inputs := golden.Inputs(t, "testdata/*.sse")
	for _, input := range inputs {
		t.Run(filepath.Base(input), func(t *testing.T) {
			var got []byte
			log := decode(t, golden.Read(t, input))
			for _, e := range log {
				got = fmt.Appendln(got, e)
			}
			got = append(append(got, '\n'), encode(Name, log...)...)
			if bytes.Contains(got, []byte("theirs")) {
				t.Errorf("something of the agent's own leaked:\n%s", got)
			}
			golden.Compare(t, strings.TrimSuffix(input, ".sse")+".golden", string(got))
		})
	}
}

type seenTool struct {
	Name string
	OK   bool
}

type seen struct {
	Text, Reasoning, End string
	Tools                []seenTool
}

func see(log []*event.Event) seen {
	s, calls := seen{Tools: []seenTool{}}, map[string]int{}
	for _, e := range log {
		switch e.Kind {
		case event.Text:
			s.Text += e.Text(event.FieldGap) + e.Text(event.FieldText)
		case event.Reasoning:
			s.Reasoning += e.Text(event.FieldText)
		case event.ToolStart:
			calls[e.Text(event.FieldID)], s.Tools = len(s.Tools), append(s.Tools, seenTool{Name: e.Text(event.FieldName)})
		case event.ToolEnd:
			s.Tools[calls[e.Text(event.FieldID)]].OK = !e.Bool(event.FieldFailed)
		}
		s.End = e.Kind.String()
	}
	return s
}

func TestCaptures(t *testing.T) {
	files, _ := filepath.Glob("../../../shared/captures/hermes/*.expect.json")
	if len(files) == 0 {
		t.Skip("no captures beside the checkout")
	}
	for _, file := range files {
		var want seen
		if err := json.Unmarshal(golden.Read(t, file), &want); err != nil {
			t.Fatal(err)
		}
		log := decode(t, golden.Read(t, strings.TrimSuffix(file, ".expect.json")+".sse"))
		for _, got := range []seen{see(log), see(decode(t, encode(Name, log...)))} {
			if !reflect.DeepEqual(got, want) {
				t.Errorf("%s: got %+v, want %+v", filepath.Base(file), got, want)
			}
		}
	}
}

func made(kind event.Kind, fields string) *event.Event {
	e := event.New(kind)
	for _, field := range kind.Fields() {
		e.Set(field, jsonscan.Get([]byte(fields), field.String()))
	}
	return e
}

func TestEventsComeBackFromTheirFrames(t *testing.T) {
	for _, c := range []struct {
		event *event.Event
		frame string
	}{
		{made(event.Custom, `{"name":"DATASETS","value":{"a":1}}`), "DATASETS"},
		{made(event.Custom, `{"name":"done","value":{"a":1}}`), "dragoman.custom"},
		{made(event.Custom, `{"name":"two\nlines","value":{"a":1}}`), "dragoman.custom"},
		{made(event.Custom, `{"name":"dragoman.done","value":{}}`), "dragoman.custom"},
		{made(event.Custom, `{"name":"list","value":[1]}`), "dragoman.custom"},
		{made(event.Custom, `{"name":"link","value":{"session_id":"kept"}}`), "dragoman.custom"},
		{made(event.Text, `{"text":"mine","child":"c"}`), "dragoman.text"},
		{made(event.ToolEnd, `{"id":"t","name":"n","result":{"a":1},"child":"c"}`), "dragoman.tool.end"},
		{made(event.ToolEnd, `{"id":"t","name":"n","result":"no","failed":true,"code":"E","message":"m","duration":250}`), "tool_complete"},
		{made(event.Step, `{"name":"s","status":"running"}`), "dragoman.step"},
		{made(event.Plan, `{"plan":{"id":"p","steps":[{"id":"1","title":"Read"}]}}`), "todo_state"},
		{made(event.Prompt, `{"id":"p","type":"plan","message":"Read, then write","plan":{"id":"p"}}`), "approval"},
		{made(event.Prompt, `{"id":"p","type":"approval","message":"Sure?","command":"rm","expires":9000}`), "approval"},
		{made(event.Prompt, `{"id":"p","type":"question","message":"Which?","choices":["a"]}`), "clarify"},
		{made(event.Notice, `{"status":"error","code":"rate_limit","message":"Slow down","retry":3}`), "warning"},
		{made(event.Compaction, `{"status":"completed","before":9,"after":2}`), "compressed"},
		{made(event.Usage, `{"input":2,"output":3,"total":5,"cost":0.5,"model":"m"}`), "done"},
		{made(event.Error, `{"code":"cancelled","message":"by the provider"}`), "apperror"},
		{made(event.Error, `{"code":"turn_interrupted","message":"died"}`), "apperror"},
		{made(event.Cancelled, `{"message":"enough"}`), "cancel"},
	} {
		stream := encode("other", c.event, event.New(event.Done))
		same := func(got *event.Event) bool {
			for i := range c.event.Len() {
				if field, want := c.event.At(i); !bytes.Equal(got.Get(field), want) {
					return false
				}
			}
			return got.Kind == c.event.Kind
		}
		if !bytes.Contains(stream, []byte("event: "+c.frame+"\n")) || !slices.ContainsFunc(decode(t, stream), same) {
			t.Errorf("%s did not come back from %s:\n%s", c.event, c.frame, stream)
		}
	}
}

func TestLeftoversGoOutTogetherBeforeTheEnding(t *testing.T) {
	queued := made(event.Leftover, `{"text":"queued as a turn","origin":"peer"}`)
	log := decode(t, encode("other", made(event.Leftover, `{"text":"a"}`), made(event.Text, `{"text":"x"}`), made(event.Leftover, `{"text":"b"}`), queued, event.New(event.Cancelled)))
	if len(log) != 3 || log[1].Kind != event.Leftover || log[1].Text(event.FieldText) != "a\nb" {
		t.Errorf("got %v", log)
	}
}

func TestArgumentsAreAlwaysAnObject(t *testing.T) {
	for args, want := range map[string]string{`[1]`: `{"value":[1]}`, `"half {"`: `{"value":"half {"}`, `null`: `{}`} {
		stream := encode("other", made(event.ToolStart, `{"id":"t","name":"n","args":`+args+`}`), made(event.ToolEnd, `{"id":"t"}`), event.New(event.Done))
		if n := bytes.Count(stream, []byte(`"args":`+want)); n != 3 {
			t.Errorf("want %s in tool, tool_complete and done:\n%s", want, stream)
		}
	}
}

func TestDeltasDoNotAllocate(t *testing.T) {
	decoder, encoder := NewDecoder(table), NewEncoder(table, &event.Run{ID: "run", Session: "ses", Native: true})
	frames := []event.Frame{
		{Name: []byte("token"), Data: []byte(`{"text": "caf\u00e9\n"}`)},
		{Name: []byte("reasoning"), Data: []byte(`{"text": "hm"}`)},
		{Name: []byte("metering"), Data: []byte(`{"tps": 1.5, "session_id": "theirs"}`)},
	}
	sent := 0
	count := func(*event.Frame) { sent++ }
	emit := func(e *event.Event) { encoder.Encode(e, count) }
	allocations := testing.AllocsPerRun(99, func() {
		for i := range frames {
			_ = decoder.Decode(&frames[i], emit)
		}
	})
	if allocations != 0 || sent != 300 {
		t.Errorf("%v allocations a round, %d frames", allocations, sent)
	}
}

// Whatever a frame holds, what comes out is clean JSON under a name on one line.
func FuzzDecoder(f *testing.F) {
	f.Add("done", `{"session":{"messages":[{"role":"assistant","content":[{"text":"a"}]}]},"usage":{"estimated_cost":1e308}}`)
	f.Add("clarify", `{"pending":{"question":1,"choices_offered":[{"label":"a"},2]}}`)
	f.Add("dragoman.bookkeeping", `{"name":"a\nb","value":{"stream_id":"x"}}`)
	f.Add("interim_assistant", `{"text":"\ud83d"}`)
	f.Add("error", `{"error":"Traceback (most recent call last)\n"}`)
	f.Add("tool", `{"args":"x","id":7}`)
	f.Fuzz(func(t *testing.T, name, data string) {
		run := &event.Run{ID: "a\nb"}
		w := offline.NewWriter(Name, run, NewEncoder(table, run), time.UnixMilli(0), func(frame *event.Frame) {
			if jsonscan.Check(frame.Data) != nil || bytes.ContainsAny(slices.Concat(frame.Name, frame.ID), "\r\n") {
				t.Errorf("bad frame %q %q %q", frame.ID, frame.Name, frame.Data)
			}
		})
		decoder := NewDecoder(table)
		for range 2 {
			_ = decoder.Decode(&event.Frame{Name: []byte(name), Data: []byte(data)}, w.Event)
		}
		decoder.End(w.Event)
		w.End(os.ErrClosed)
	})
}
