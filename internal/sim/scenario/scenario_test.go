package scenario

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// turn is a script's user, and the sink of its events.
type turn struct {
	core.Sink
	message, steer string
	answer         core.Answer
	limit          time.Duration

	link   core.Link
	events []*event.Event
	text   string
	took   time.Duration
}

func (u *turn) Flush() {}

func (u *turn) Event(e *event.Event) {
	u.events = append(u.events, e.Clone())
	switch e.Kind {
	case event.Text:
		u.text += e.Text(event.FieldText)
	case event.Prompt:
		if !e.Bool(event.FieldMore) {
			_ = u.link.(core.Answerer).Answer(context.Background(), []core.Answer{u.answer})
		}
	}
}

// play runs a script on a fake clock.
func play(t *testing.T, script scripted.Script, u turn) *turn {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		if u.limit > 0 {
			time.AfterFunc(u.limit, cancel)
		}
		u.link, _ = scripted.New(script).Start(ctx, &core.Turn{Prompt: u.message})
		if u.steer != "" {
			_ = u.link.(core.Steerer).Steer(ctx, u.steer)
		}
		began := time.Now()
		if err := u.link.Read(ctx, &u); err != nil {
			t.Error(err)
		}
		u.took = time.Since(began)
	})
	return &u
}

func (u *turn) kinds() (kinds []event.Kind) {
	for _, e := range u.events {
		kinds = append(kinds, e.Kind)
	}
	return kinds
}

func TestEachScenarioShowsItsFeatureAndEndsOnce(t *testing.T) {
	features := map[string][]event.Kind{
		"chat":      {event.Reasoning, event.ToolStart, event.ToolEnd, event.Text, event.Done},
		"tools":     {event.ToolOpen, event.ToolArgs, event.ToolEnd, event.Done},
		"approval":  {event.Prompt, event.ToolEnd, event.Done},
		"question":  {event.Prompt, event.Done},
		"children":  {event.ChildStart, event.ChildEnd, event.Done},
		"artifacts": {event.Artifact, event.Step, event.Files, event.Citations, event.Followups, event.State, event.StatePatch, event.Usage, event.Title, event.Done},
		"error":     {event.Text, event.Error},
		"cut":       {event.Text, event.Done},
		"slow":      {event.Text, event.Done},
		"paint":     {event.Text, event.Done},
	}
	for _, name := range Names() {
		got := play(t, Script(Options{Pace: 1}), turn{message: "Show me: " + strings.ToUpper(name) + "!"})
		kinds, want := got.kinds(), features[name]
		if slices.IndexFunc(kinds, event.Kind.Ends) != len(kinds)-1 || kinds[len(kinds)-1] != want[len(want)-1] {
			t.Errorf("%s ends badly: %v", name, kinds)
		}
		for _, kind := range want {
			if !slices.Contains(kinds, kind) {
				t.Errorf("%s has no %s", name, kind)
			}
		}
		for _, e := range got.events {
			if e.Len() == 0 && !e.Kind.Ends() {
				t.Errorf("%s has an empty %s", name, e.Kind)
			}
			for i := range e.Len() {
				if field, _ := e.At(i); !slices.Contains(e.Kind.Fields(), field) {
					t.Errorf("%s: %s has no field %s", name, e.Kind, field)
				}
			}
		}
	}
}

func TestTheAnswerFollowsTheUser(t *testing.T) {
	for _, c := range []struct {
		options Options
		user    turn
		want    string
	}{
		{Options{}, turn{message: "terrors of toolshed"}, "You said “terrors of toolshed”"},
		{Options{}, turn{message: strings.Repeat("ğ", 500)}, "“" + strings.Repeat("ğ", 120) + "…”"},
		{Options{}, turn{message: "tools, then error"}, "Ferries leave"},
		{Options{Name: "children"}, turn{message: "tools"}, "two agents"},
		{Options{}, turn{steer: "be brief"}, "I have your note: “be brief”"},
		{Options{}, turn{message: "approval", answer: core.Reply("yes")}, "the cache is gone"},
		{Options{}, turn{message: "approval", answer: core.Reply("no")}, "the cache stays"},
		{Options{}, turn{message: "question", answer: core.Reply("Greek")}, "You chose “Greek”"},
		{Options{}, turn{message: "paint"}, "offers no tool"},
		{Options{}, turn{message: "user: approval\n\n---\n\nhi"}, "You said “hi”"},
		{Options{Cut: func() string { return "[mark]" }}, turn{message: "cut"}, "[mark] If you"},
	} {
		if got := play(t, Script(c.options), c.user); !strings.Contains(got.text, c.want) {
			t.Errorf("no %q in %q", c.want, got.text)
		}
	}
}

func TestPaceScalesDelaysAndACancelEndsThem(t *testing.T) {
	took := func(pace float64, u turn) time.Duration { return play(t, Script(Options{Pace: pace}), u).took }
	if none, human, double := took(0, turn{}), took(1, turn{}), took(2, turn{}); none != 0 || human < time.Second || double != 2*human {
		t.Errorf("the paces 0, 1 and 2 take %v, %v and %v", none, human, double)
	}
	if got := took(1, turn{message: "slow", limit: 3 * time.Second}); got != 3*time.Second {
		t.Errorf("cancelled after 3s, it took %v", got)
	}
}

// kindDecoder reads frames that are named after a kind, with a time as their data.
type kindDecoder struct{}

func (kindDecoder) End(func(*event.Event)) {}

func (kindDecoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	for _, kind := range event.Kinds() {
		if e := event.New(kind); kind.String() == string(frame.Name) {
			_, err := fmt.Sscan(string(frame.Data), &e.Time)
			emit(e.SetInt(event.FieldExpires, 1))
			return err
		}
	}
	return fmt.Errorf("no kind %q", frame.Name)
}

func TestReplay(t *testing.T) {
	for frames, want := range map[string]struct {
		kinds   string
		took    time.Duration
		skipped int
	}{
		"start:0 text:0 tool.end:0 done:0 text:0": {"[text tool.end done]", 2*wordTime + toolTime, 0},
		"text:1000 text:1300 text:0 done:60000":   {"[text text text done]", wordTime + 300*time.Millisecond + longestGap, 0},
		"prompt:0 answer:0 junk:0 done:0":         {"[prompt done]", 2 * wordTime, 1},
		"text:7 prompt:8":                         {"[text prompt done]", 2 * wordTime, 0},
		"text:0":                                  {"[text]", wordTime, 0},
	} {
		input := "event: " + strings.NewReplacer(":", "\ndata: ", " ", "\n\nevent: ").Replace(frames) + "\n\n"
		skipped := 0
		recording, err := ReadRecording(strings.NewReader(input), kindDecoder{}, func(error) { skipped++ })
		if err != nil {
			t.Fatal(err)
		}
		for range 2 {
			got := play(t, recording.Script(1), turn{})
			if fmt.Sprintf("%v", got.kinds()) != want.kinds || got.took != want.took || skipped != want.skipped {
				t.Errorf("%s: %v in %v with %d skipped, want %+v", frames, got.kinds(), got.took, skipped, want)
			}
			if e := got.events[0]; e.Time != 0 || e.Has(event.FieldExpires) {
				t.Errorf("%s: a recorded time was replayed", frames)
			}
		}
	}
	for _, input := range []string{"", "prose\n", "event: junk\ndata: 0\n\n"} {
		if _, err := ReadRecording(strings.NewReader(input), kindDecoder{}, func(error) {}); err == nil {
			t.Errorf("%q is taken for a recording", input)
		}
	}
}
