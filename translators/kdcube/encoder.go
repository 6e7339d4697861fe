package kdcube

import (
	"bytes"
	"cmp"
	"slices"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Audience is whom the envelopes say that they are for. Any field may be empty.
type Audience struct{ UserSession, Tenant, Project, User, UserType string }

// LastFrame ends the SSE id of a turn's last frame. Ids are TURN:SEQUENCE.
const LastFrame = ":end"

// Encoder writes a turn as the peer that sent it sees it.
type Encoder struct {
	rules *mapping.Encoder
	// Each stream of deltas counts its own indexes.
	answer, thinking                           int64
	digits                                     [20]byte
	indexVar, answerVar, followupsVar, lastVar mapping.Var

	run    *event.Run
	tenant string
	others map[string]*int64
	key    []byte
	// usage waits for the ending: clients show one accounting for each turn.
	usage translators.UsageSum
}

// NewEncoder returns an encoder for one view of a run.
func NewEncoder(table *mapping.Table, run *event.Run, to Audience) *Encoder {
	e := &Encoder{
		rules: table.NewEncoder(run), run: run, tenant: to.Tenant,
		indexVar: table.Var("index"), answerVar: table.Var("answer"), followupsVar: table.Var("followups"), lastVar: table.Var("last"),
	}
	values := make([]byte, 0, 96) // side by side, since every frame has them all
	for _, v := range [][2]string{
		{"user_session", cmp.Or(to.UserSession, run.Session)}, {"tenant", to.Tenant}, {"project", to.Project}, {"user", to.User}, {"user_type", to.UserType},
	} {
		if v[1] != "" {
			values = translators.AppendQuoted(values[len(values):], v[1])
			e.rules.Set(table.Var(v[0]), values)
		}
	}
	return e
}

// Encode implements [event.Encoder].
func (e *Encoder) Encode(ev *event.Event, emit func(*event.Frame)) bool {
	if e.holdsUsage(ev, "", emit) {
		return false
	}
	switch ev.Kind {
	case event.Text, event.Reasoning, event.Artifact:
		e.count(e.stream(ev))
	case event.Files, event.Citations:
		e.list(ev)
	case event.Followups:
		if !ev.Has(event.FieldChild) {
			e.rules.Set(e.followupsVar, bytes.Clone(ev.Get(event.FieldItems)))
		}
	case event.Custom:
		if e.encodeNamed(ev, emit) {
			return false
		}
	case event.Done, event.Cancelled:
		e.closeStreams(ev, emit)
	}
	e.rules.Encode(ev, emit)
	if ev.Kind.Ends() {
		e.rules.Set(e.lastVar, []byte(`"`+LastFrame+`"`))
	}
	if ev.Kind == event.Start || ev.Kind.Ends() {
		e.Status(ev, emit)
	}
	return ev.Kind.Ends()
}

// holdsUsage takes the turn's usage events, and writes their sum before its ending.
func (e *Encoder) holdsUsage(ev *event.Event, part string, emit func(*event.Frame)) bool {
	if ev.Kind == event.Usage && !ev.Has(event.FieldChild) {
		e.usage.Add(ev)
		return true
	}
	if ev.Kind.Ends() {
		if sum := e.usage.Take(); sum != nil {
			sum.Time = ev.Time
			e.rules.EncodePart(part, sum, emit)
		}
	}
	return false
}

// Status writes the conv_status that follows from a start or an ending, or
// that reports the status of a phase as the conversation's state.
func (e *Encoder) Status(ev *event.Event, emit func(*event.Frame)) {
	e.rules.EncodePart("status", ev, emit)
}

func (e *Encoder) stream(ev *event.Event) *int64 {
	child := ev.Get(event.FieldChild)
	switch {
	case child == nil && ev.Kind == event.Text:
		return &e.answer
	case child == nil && ev.Kind == event.Reasoning:
		return &e.thinking
	}
	e.key = append(append(append(e.key[:0], byte(ev.Kind)), child...), 0)
	e.key = append(e.key, ev.Get(event.FieldName)...)
	next := e.others[string(e.key)]
	if next == nil {
		if next = new(int64); e.others == nil {
			e.others = map[string]*int64{}
		}
		e.others[string(e.key)] = next
	}
	if ev.Kind == event.Artifact && ev.Bool(event.FieldFresh) {
		*next = 0
	}
	return next
}

func (e *Encoder) count(next *int64) {
	e.rules.Set(e.indexVar, strconv.AppendInt(e.digits[:0], *next, 10))
	*next++
}

// list counts the items, and gives each file the names by which clients tell files apart and download them.
func (e *Encoder) list(ev *event.Event) {
	var count int64
	items := []byte{'['}
	for item := translators.Walk(ev.Get(event.FieldItems)); item.Next(); count++ {
		if count > 0 {
			items = append(items, ',')
		}
		if ev.Kind == event.Files && translators.IsObject(item.Value) {
			items = append(items, FileItem(e.tenant, e.run.Session, event.FileOf(item.Value), e.run.Native)...)
		} else {
			items = append(items, item.Value...)
		}
	}
	ev.Set(event.FieldItems, append(items, ']'))
	e.count(&count)
}

// reserved holds the prefixes of the types that mean something to clients.
var reserved = []string{"chat.", "conv.", "react.", "accounting.", "rate_limit.", "gateway.", "timeline.", "event.", "subagent.", "solver.", "dragoman."}

// encodeNamed sends a custom event under its own name where that is safe. A
// user's table may have a rule for it, so the usual rules get the first try.
func (e *Encoder) encodeNamed(ev *event.Event, emit func(*event.Frame)) bool {
	name := ev.Get(event.FieldName)
	if len(translators.Inside(name)) == 0 || !translators.IsObject(ev.Get(event.FieldValue)) ||
		slices.ContainsFunc(reserved, func(prefix string) bool { return translators.HasPrefix(name, prefix) }) {
		return false
	}
	wrapped := false
	e.rules.Encode(ev, func(frame *event.Frame) {
		if wrapped = translators.Says(translators.Get(frame.Data, "type"), "dragoman.custom"); wrapped {
			e.run.Seq--
		} else {
			emit(frame)
		}
	})
	if wrapped {
		e.rules.EncodePart("named", ev, emit)
	}
	return true
}

func (e *Encoder) closeStreams(ending *event.Event, emit func(*event.Frame)) {
	// An answer too long for the summary is left out, so that clients keep what was streamed.
	if answer := e.run.Summary.Answer(); answer != "" || e.answer == 0 {
		e.rules.Set(e.answerVar, translators.AppendQuoted(nil, answer))
	}
	for _, s := range []struct {
		kind event.Kind
		next *int64
	}{{event.Reasoning, &e.thinking}, {event.Text, &e.answer}} {
		if *s.next > 0 {
			last := event.New(s.kind)
			last.Time = ending.Time
			e.count(s.next)
			e.rules.EncodePart("close", last, emit)
		}
	}
}

// Share writes what the other peers of a user session see of a turn after its
// start: the title, the usage and the last status.
func (e *Encoder) Share(ev *event.Event, emit func(*event.Frame)) {
	switch {
	case e.holdsUsage(ev, "shared", emit):
	case ev.Kind == event.Title:
		e.rules.Encode(ev, emit)
	case ev.Kind.Ends():
		e.Status(ev, emit)
	}
}

var _ event.Encoder = (*Encoder)(nil)
