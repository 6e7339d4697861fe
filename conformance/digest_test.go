package conformance

import (
	"encoding/json"
	"fmt"
	"maps"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
	"github.com/dragoman/dragoman/internal/events/offline"
	"github.com/dragoman/dragoman/internal/transport/sse"
)

// fields are the values of an event. A Go string becomes a JSON string, and raw stays as it is.
type (
	fields map[event.Field]any
	raw    string
)

func made(kind event.Kind, values fields) *event.Event {
	e := event.New(kind)
	for _, field := range slices.Sorted(maps.Keys(values)) {
		switch value := values[field].(type) {
		case raw:
			e.SetJSON(field, []byte(value))
		case string:
			e.SetString(field, value)
		default:
			e.SetJSON(field, []byte(toJSON(value)))
		}
	}
	return e
}

func toJSON(value any) string {
	text, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return string(text)
}

// recorder writes one run in a dialect, as the translate command does.
type recorder struct {
	*offline.Writer
	out []byte
}

func newRecorder(t testing.TB, name string) *recorder {
	dialect, table := dialectOf(t, name)
	run, r := &event.Run{ID: "run_1", Session: "ses_1"}, new(recorder)
	r.Writer = offline.NewWriter("", run, dialect.Encoder(table, run), time.Unix(1e9, 0), func(frame *event.Frame) {
		r.out = sse.AppendFrame(r.out, frame)
	})
	return r
}

// digest is what no translation may change about a run.
type digest struct {
	// said holds the text and the reasoning of the parent and of each child, cut where another event came between.
	said       map[voice][]string
	last       voice
	calls      map[string]*call
	ending     string
	normalizer *normalize.Normalizer
	// malformed says why the decoder skipped frames.
	malformed []string
}

type voice struct {
	kind  event.Kind
	child string
}

type call struct {
	Child, Name, Args, Result string
	Ended, Failed             bool
}

func newDigest(events ...*event.Event) *digest {
	d := &digest{said: map[voice][]string{}, calls: map[string]*call{}}
	d.normalizer = normalize.New(nil, d.note)
	for _, e := range events {
		d.add(e.Clone())
	}
	return d
}

func (d *digest) add(e *event.Event) { d.normalizer.Event(e) }

func (d *digest) note(e *event.Event) {
	now, id := voice{e.Kind, e.Text(event.FieldChild)}, e.Text(event.FieldID)
	switch e.Kind {
	case event.Text, event.Reasoning:
		if now != d.last || e.Bool(event.FieldFresh) {
			d.said[now] = append(d.said[now], "")
		}
		d.said[now][len(d.said[now])-1] += e.Text(event.FieldGap) + e.Text(event.FieldText)
	case event.ToolStart:
		d.calls[id] = &call{Child: now.child, Name: e.Text(event.FieldName), Args: asObject(e.Get(event.FieldArgs))}
	case event.ToolEnd:
		c := d.calls[id]
		c.Ended, c.Failed, c.Result = true, e.Bool(event.FieldFailed), canonical(e.Text(event.FieldResult))
	case event.Done, event.Cancelled:
		d.ending = e.Kind.String()
	case event.Error:
		d.ending = "error: " + e.Text(event.FieldMessage)
	}
	d.last = now
}

// asObject wraps arguments that are no object, as dialects that allow nothing else do.
func asObject(args []byte) string {
	if args[0] != '{' {
		return canonical(`{"value":` + string(args) + "}")
	}
	return canonical(string(args))
}

// canonical makes JSON equal to its own text, since some dialects carry results only as strings.
func canonical(text string) string {
	var value any
	if json.Unmarshal([]byte(text), &value) != nil {
		return text
	}
	return toJSON(value)
}

// differences lists what got has lost or gained. Where another event came
// between two pieces of text, a dialect may begin a new message, and so add a blank line.
func (d *digest) differences(got *digest) (all []string) {
	voices := maps.Clone(d.said)
	maps.Copy(voices, got.said)
	for v := range voices {
		var pieces []string
		for _, piece := range d.said[v] {
			pieces = append(pieces, regexp.QuoteMeta(piece))
		}
		if text := strings.Join(got.said[v], ""); !regexp.MustCompile(`\A` + strings.Join(pieces, `(?:\n\n)?`) + `\z`).MatchString(text) {
			all = append(all, fmt.Sprintf("%v of %q is %q, want %q", v.kind, v.child, text, d.said[v]))
		}
	}
	calls := maps.Clone(d.calls)
	maps.Copy(calls, got.calls)
	for id := range calls {
		if have, want := toJSON(got.calls[id]), toJSON(d.calls[id]); have != want {
			all = append(all, fmt.Sprintf("call %q is %s, want %s", id, have, want))
		}
	}
	if got.ending != d.ending {
		all = append(all, fmt.Sprintf("the ending is %q, want %q", got.ending, d.ending))
	}
	return append(all, got.malformed...)
}

func (d *digest) require(t testing.TB, got *digest) {
	t.Helper()
	if all := d.differences(got); len(all) > 0 {
		t.Fatal(strings.Join(all, "\n"))
	}
}

// decode reads a recording of one run.
func decode(t testing.TB, name, recording string) *digest {
	t.Helper()
	dialect, table := dialectOf(t, name)
	decoder, got := dialect.Decoder(table), newDigest()
	frames := sse.NewRecordingReader(strings.NewReader(recording), 0)
	for frame := new(event.Frame); frames.Next(frame) == nil; {
		if err := decoder.Decode(frame, got.add); err != nil {
			got.malformed = append(got.malformed, err.Error())
		}
	}
	decoder.End(got.add)
	return got
}

func TestADigestNoticesEachLoss(t *testing.T) {
	whole := busyTurn(event.Done)
	for i, e := range whole {
		if e.Kind == event.ChildStart || e.Kind == event.ChildEnd { // normalizer supplies these
			continue
		}
		if len(newDigest(whole...).differences(newDigest(slices.Concat(whole[:i], whole[i+1:])...))) == 0 {
			t.Errorf("the loss of %v went unnoticed", e)
		}
	}
}
