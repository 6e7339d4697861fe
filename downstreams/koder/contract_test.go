package koder_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/oklog/ulid/v2"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/mapping"
	translator "github.com/dragoman/dragoman/translators/koder"
)

// redecode marshals events and gives them to the Go decoder.
func redecode(c client, events []envelope, emit func(*event.Event)) {
	decoder := translator.NewDecoder(mapping.BuiltIn("koder"))
	for _, e := range events {
		data, err := json.Marshal(e)
		c.must(err)
		c.must(decoder.Decode(&event.Frame{Data: data}, emit))
	}
}

func TestT1RoundTrip(t *testing.T) {
	c := serve(t, fullTurn)
	sent := c.watch(c.start() + "/stream?detail=full").until("")
	equal(t, "events", len(sent), 7)
	for _, e := range sent {
		id, err := ulid.ParseStrict(strings.TrimPrefix(e.ID, "evt_"))
		c.must(err)
		equal(t, "the time in the id", id.Timestamp().UTC().Format("2006-01-02T15:04:05.000Z"), e.TS)
	}
	var again []envelope
	encoder := translator.NewEncoder(mapping.BuiltIn("koder"), &event.Run{ID: sent[0].Run, Native: true})
	redecode(c, sent, func(e *event.Event) {
		encoder.Encode(e, func(f *event.Frame) {
			again = append(again, envelope{})
			c.must(json.Unmarshal(f.Data, &again[len(again)-1]))
		})
	})
	if !reflect.DeepEqual(again, sent) {
		t.Errorf("got %+v\nwant %+v", again, sent)
	}
}

func TestT2GapIsDetected(t *testing.T) {
	c := serve(t, fullTurn)
	events := c.watch(c.start() + "/stream?detail=full").until("")
	notices := func() (codes string) {
		redecode(c, events, func(e *event.Event) {
			if e.Kind == event.Notice {
				codes += e.Text(event.FieldCode)
			}
		})
		return codes
	}
	equal(t, "in order", notices(), "")
	events[4], events[5] = events[5], events[4]
	equal(t, "out of order", notices(), "KAI-STREAM-BUF-0001")
}

func TestT3Reconnect(t *testing.T) {
	goOn := make(chan struct{})
	c := serve(t, func(s *scripted.Stage) {
		s.Await(goOn)
		fullTurn(s)
	})
	run := c.start()
	c.watch(run + "/stream").until("running")
	live := c.watch(run+"/stream", "Last-Event-ID", "1")
	close(goOn)
	if got, all := live.until(""), c.watch(run+"/stream").until(""); !reflect.DeepEqual(got, all[1:]) {
		t.Errorf("live: got %+v\nwant %+v", got, all[1:])
	}
	for _, path := range []string{run + "/stream?last_event_id=0", run + "/stream?detail=full"} {
		all := c.watch(path).until("")
		for seq := range all {
			if got := c.watch(path, "Last-Event-ID", strconv.Itoa(seq)).until(""); !reflect.DeepEqual(got, all[seq:]) {
				t.Errorf("%s after %d: got %+v\nwant %+v", path, seq, got, all[seq:])
			}
		}
	}
}

// The bound is in the log's own time, so it holds however slow the machine is.
func TestT4Throughput(t *testing.T) {
	var want strings.Builder
	for i := range 1000 {
		fmt.Fprint(&want, i, " ")
	}
	c := serve(t, func(s *scripted.Stage) {
		for i := range 1000 {
			s.Text(fmt.Sprint(i, " "))
			s.Emit(event.New(event.Artifact).SetString(event.FieldName, "doc").SetString(event.FieldText, "x"))
			if i%100 == 0 {
				s.Sleep(30 * time.Millisecond)
			}
		}
		s.Done()
	})
	run := c.start()
	shaped, full := c.watch(run+"/stream").until(""), c.watch(run+"/stream?detail=full").until("")
	equal(t, "shaped text", textOf(shaped), want.String())
	equal(t, "full deltas", len(ofType(full, "text.delta")), 1000)
	equal(t, "cards for the document", len(ofType(shaped, "tool.start")), 1)
	first, _ := time.Parse(time.RFC3339, full[0].TS)
	last, _ := time.Parse(time.RFC3339, full[len(full)-1].TS)
	if got, span := len(ofType(shaped, "text.delta")), last.Sub(first); got > int(span/(100*time.Millisecond))+2 {
		t.Errorf("%d deltas in %v", got, span)
	}
}

func TestT5MultiChild(t *testing.T) {
	children := []string{"left", "right"}
	c := serve(t, func(s *scripted.Stage) {
		for i := range 10 {
			for _, child := range children {
				s.Emit(event.New(event.Text).SetString(event.FieldChild, child).SetString(event.FieldText, strconv.Itoa(i)))
			}
		}
		s.Emit(event.New(event.Error).SetString(event.FieldChild, "left"))
		s.Text("parent")
		s.Done()
	})
	run := c.start()
	for _, path := range []string{run + "/stream", run + "/stream?detail=full"} {
		scopes := map[string][]envelope{}
		for _, e := range c.watch(path).until("") {
			child := ""
			if e.Child != nil {
				child = *e.Child
			}
			scopes[child] = append(scopes[child], e)
		}
		equal(t, "spawns", joined(scopes[""], "child.spawn", "child_id", " "), "left right")
		for child, want := range map[string]string{"left": "0123456789 error", "right": "0123456789 done", "": "parent running done"} {
			equal(t, "scope "+child, textOf(scopes[child])+" "+statesOf(scopes[child]), want)
		}
	}
}

const floodRounds = 256

// flood sends more than the sockets can buffer, once the client is there.
func flood(begin, sent chan struct{}) scripted.Script {
	piece := strings.Repeat("x", 16<<10)
	return func(s *scripted.Stage) {
		s.Await(begin)
		for i := range floodRounds {
			s.Reasoning(piece)
			s.Text(piece)
			s.ToolStart(strconv.Itoa(i), "count", "{}")
			s.ToolEnd(strconv.Itoa(i), "", true)
		}
		close(sent)
		s.Done()
	}
}

func TestR4BackpressureDropsOnlyDeltas(t *testing.T) {
	begin, sent := make(chan struct{}), make(chan struct{})
	c := serve(t, flood(begin, sent))
	run := c.start()
	slow := c.watch(run + "/stream?detail=full")
	slow.until("running")
	close(begin)
	<-sent
	time.Sleep(time.Second) // the client's fault itself: it reads nothing
	events := slow.until("")

	last := events[len(events)-1]
	reasoning, text := len(ofType(events, "reasoning.delta")), len(ofType(events, "text.delta"))
	dropped := 2*floodRounds - reasoning - text
	if dropped == 0 || reasoning > text+1 {
		t.Errorf("%d reasoning and %d text deltas of %d each arrived", reasoning, text, floodRounds)
	}
	equal[any](t, "dropped_count", last.Payload["dropped_count"], float64(dropped))
	equal[any](t, "code", last.Payload["warning"], "KAI-STREAM-BUF-0001")
	equal(t, "gaps in seq", int(last.Seq)-len(events), dropped)
	equal(t, "tool events", len(ofType(events, "tool.start"))+len(ofType(events, "tool.end")), 2*floodRounds)
	equal(t, "states", statesOf(events), "running done")
	equal(t, "events that a resume gets", len(c.watch(run+"/stream?detail=full", "Last-Event-ID", fmt.Sprint(last.Seq-9)).until("")), 9)
}
