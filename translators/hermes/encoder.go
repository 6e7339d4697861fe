package hermes

import (
	"bytes"
	"cmp"
	"slices"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Encoder writes one chat stream. Its view needs [event.Run.Summary].
type Encoder struct {
	// Ephemeral marks the run as a side question, whose done repeats the answer.
	Ephemeral bool
	// Workspace and Profile, if set, are those of the session in an ending, which replaces a page's own.
	Workspace, Profile string

	rules *mapping.Encoder
	run   *event.Run
	vars  struct{ args, bare, todos, transcript, usage, answer mapping.Var }

	session, stream []byte
	// calls holds the arguments of the open calls, which tool_complete repeats.
	calls     map[string][]byte
	title     string
	usage     *usage
	leftovers []string
	scratch   []byte
}

var emptyObject, rawTrue = []byte("{}"), []byte("true")

// NewEncoder returns an encoder for one client's view of a run.
func NewEncoder(table *mapping.Table, run *event.Run) *Encoder {
	e := &Encoder{
		rules: table.NewEncoder(run), run: run, calls: map[string][]byte{},
		session: translators.AppendQuoted(nil, run.Session), stream: translators.AppendQuoted(nil, run.ID),
	}
	e.vars.args, e.vars.bare, e.vars.todos = table.Var("args"), table.Var("bare"), table.Var("todos")
	e.vars.transcript, e.vars.usage, e.vars.answer = table.Var("transcript"), table.Var("usage"), table.Var("answer")
	return e
}

// Encode implements [event.Encoder].
func (e *Encoder) Encode(ev *event.Event, emit func(*event.Frame)) bool {
	switch own := !ev.Has(event.FieldChild); {
	case ev.Kind == event.ToolEnd:
		id := ev.Get(event.FieldID)
		e.rules.Set(e.vars.args, e.calls[string(id)])
		delete(e.calls, string(id))
	case ev.Kind == event.Bookkeeping && e.run.Native:
		e.scratch = replaceIDs(e.scratch, ev, e.session, e.stream)
	case ev.Kind == event.Custom:
		e.custom(ev)
	case ev.Kind == event.Prompt:
		labelChoices(ev)
	case ev.Kind == event.Leftover && !ev.Has(event.FieldOrigin):
		e.leftovers = append(e.leftovers, ev.Text(event.FieldText))
		return false
	case ev.Kind.Ends():
		e.beforeEnding(ev, emit)
	case own:
		e.note(ev)
	}
	return e.rules.Encode(ev, emit)
}

// note keeps what later frames repeat of the parent run's events.
func (e *Encoder) note(ev *event.Event) {
	switch ev.Kind {
	case event.ToolStart:
		args := ev.Get(event.FieldArgs)
		if translators.IsNull(args) {
			args = emptyObject
		}
		e.calls[string(ev.Get(event.FieldID))] = bytes.Clone(args)
	case event.Title:
		e.title = ev.Text(event.FieldText)
	case event.Plan:
		e.rules.Set(e.vars.todos, todos(ev.Get(event.FieldPlan)))
	case event.Usage:
		if e.usage == nil {
			e.usage = new(usage)
		}
		e.usage.add(ev, e.run.Native)
	}
}

// custom lets an event keep its name only where a decoder gets the same event back.
func (e *Encoder) custom(ev *event.Event) {
	name, value := translators.Inside(ev.Get(event.FieldName)), ev.Get(event.FieldValue)
	bare := isPlainName(name) && !ev.Has(event.FieldChild)
	if bare && e.run.Native && ev.Bool(event.FieldVerbatim) {
		e.scratch = replaceIDs(e.scratch, ev, e.session, e.stream)
	} else {
		bare = bare && translators.IsObject(value) && !hasPrivate(value) && string(name) != "message"
	}
	if e.rules.Set(e.vars.bare, nil); bare {
		e.rules.Set(e.vars.bare, rawTrue)
	}
}

func isPlainName(name []byte) bool {
	odd := func(r rune) bool {
		return (r < 'a' || r > 'z') && (r < 'A' || r > 'Z') && (r < '0' || r > '9') && !strings.ContainsRune("_.-:/", r)
	}
	return len(name) > 0 && len(name) <= 128 && !bytes.ContainsFunc(name, odd) && !bytes.HasPrefix(name, []byte("dragoman."))
}

// labelChoices turns a question's choices into the strings that clients decode.
func labelChoices(prompt *event.Event) {
	var labels []string
	for choices := translators.Walk(prompt.Get(event.FieldChoices)); choices.Next(); {
		label := choices.Value
		if named := translators.Get(label, "label"); translators.IsString(named) {
			label = named
		}
		labels = append(labels, translators.Text(label))
	}
	if labels != nil {
		prompt.Set(event.FieldChoices, marshal(labels))
	}
}

func (e *Encoder) beforeEnding(ending *event.Event, emit func(*event.Frame)) {
	// Clients keep only the last leftover, so all go in one frame.
	if text := strings.Join(e.leftovers, "\n"); text != "" {
		leftover := event.New(event.Leftover).SetString(event.FieldText, text)
		leftover.Time = ending.Time
		e.rules.Encode(leftover, emit)
	}
	summary := e.run.Summary
	transcript := NewTranscript(slices.Concat(summary.Earlier, summary.Turn))
	e.rules.Set(e.vars.transcript, marshal(struct {
		ID        string  `json:"session_id"`
		Title     string  `json:"title,omitempty"`
		Model     string  `json:"model,omitempty"`
		Workspace string  `json:"workspace,omitempty"`
		Profile   string  `json:"profile,omitempty"`
		Count     int     `json:"message_count"`
		Updated   float64 `json:"updated_at"`
		Stream    *string `json:"active_stream_id"`
		Revision  string  `json:"regeneration_revision"`
		Transcript
	}{
		e.run.Session, cmp.Or(summary.Title, e.title), summary.Agent, e.Workspace, e.Profile,
		len(transcript.Messages), float64(ending.Time) / 1000, nil, summary.Revision(), transcript,
	}))
	if e.usage != nil {
		e.rules.Set(e.vars.usage, e.usage.json())
	}
	if e.Ephemeral {
		e.rules.Set(e.vars.answer, translators.AppendQuoted(nil, summary.Answer()))
	}
}

// todos shows a plan's steps as a to-do list, or returns nil if it has none.
func todos(plan []byte) []byte {
	type todo struct {
		ID      string `json:"id"`
		Content string `json:"content"`
		Status  string `json:"status"`
	}
	var list []todo
	for steps := translators.Walk(translators.Get(plan, "steps")); steps.Next(); {
		text := func(name string) string { return translators.Text(translators.Get(steps.Value, name)) }
		status := text("status")
		if status != "in_progress" && status != "completed" {
			status = "pending"
		}
		list = append(list, todo{text("id"), text("title"), status})
	}
	if list == nil {
		return nil
	}
	return marshal(list)
}

// usage sums a run's usage events.
type usage struct {
	event.TokenUsage
	model string
	// native is a Hermes agent's own object, with its running totals and the size of the context window.
	native []byte
}

func (u *usage) add(e *event.Event, native bool) {
	u.Add(e)
	u.model = cmp.Or(e.Text(event.FieldModel), u.model)
	if data := e.Get(event.FieldData); native && translators.IsObject(data) {
		u.native = bytes.Clone(data)
	}
}

func (u *usage) json() []byte {
	sum := marshal(struct {
		Input  int64   `json:"input_tokens"`
		Output int64   `json:"output_tokens"`
		Total  int64   `json:"total_tokens"`
		Cost   float64 `json:"estimated_cost,omitempty"`
		Model  string  `json:"used_model,omitempty"`
	}{u.Input, u.Output, u.Total, u.Cost, u.model})
	if u.native == nil {
		return sum
	}
	return translators.AppendMerged(nil, u.native, sum)
}

// marshal is for values of strings, finite numbers and checked JSON, which cannot fail.
func marshal(value any) []byte {
	data, _ := sonic.Marshal(value)
	return translators.AppendClean(nil, data, false)
}

var _ event.Encoder = (*Encoder)(nil)
