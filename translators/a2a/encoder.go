package a2a

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Call is what a run's frames need of the request that they answer.
type Call struct {
	Version Version
	// ID is the request's, as clean JSON. It defaults to 1.
	ID []byte
	// Message is the id of the message that began the task, if an A2A client sent it.
	Message string
	// After is the last frame that the client has. A question up to there does not close the response.
	After int64
}

// Encoder writes one run as a task and its updates.
type Encoder struct {
	table *mapping.Encoder
	run   *event.Run
	call  Call
	vars  struct{ message, appends, item, wording, prompts mapping.Var }

	hasText bool
	// wording and prompts are those of a group of prompts that is still incomplete.
	wording, prompts [][]byte
}

var rawTrue = []byte("true")

// NewEncoder returns an encoder for one client's view of a run.
func NewEncoder(table *mapping.Table, run *event.Run, call Call) *Encoder {
	e := &Encoder{table: table.NewEncoder(run), run: run, call: call}
	e.vars.message, e.vars.appends, e.vars.item = table.Var("message"), table.Var("append"), table.Var("item")
	e.vars.wording, e.vars.prompts = table.Var("wording"), table.Var("prompts")
	e.table.Set(table.Var("request"), []byte(cmp.Or(string(call.ID), "1")))
	if call.Version == V03 {
		e.table.Set(table.Var("old"), rawTrue)
	}
	return e
}

// Encode implements [event.Encoder].
func (e *Encoder) Encode(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	if ev.Has(event.FieldRest) { // of a user's own table that has this dialect's name
		ev = new(event.Event).Borrow(ev).Set(event.FieldRest, nil)
	}
	switch own := !ev.Has(event.FieldChild); {
	case ev.Kind == event.Text && own:
		e.table.Encode(ev, emit)
		e.hasText = true
		e.table.Set(e.vars.appends, rawTrue)
	case ev.Kind == event.Start:
		e.with(e.vars.message, translators.AppendQuoted(nil, e.call.Message), ev, emit)
	case ev.Kind == event.Prompt:
		return e.prompt(ev, emit)
	case ev.Kind.Ends():
		if e.hasText {
			e.table.EncodePart("last", &event.Event{Kind: event.Text, Time: ev.Time}, emit)
		}
		e.with(e.vars.item, e.render("status", ev), ev, emit)
		return true
	case ev.Kind == event.Files && own:
		e.files(ev, emit)
	case ev.Kind == event.Custom && own && ev.Is(event.FieldName, artifactDataName) && ev.Has(event.FieldValue):
		e.with(e.vars.item, e.render("item", ev), ev, emit)
	default:
		e.table.Encode(ev, emit)
	}
	return false
}

// with encodes an event while a var has a value.
func (e *Encoder) with(v mapping.Var, value []byte, ev *event.Event, emit func(*event.Frame)) {
	e.table.Set(v, value)
	e.table.Encode(ev, emit)
	e.table.Set(v, nil)
}

// render returns a piece of JSON that the table words, and that is no frame.
func (e *Encoder) render(part string, ev *event.Event) (piece []byte) {
	seq := e.run.Seq
	e.table.EncodePart(part, ev, func(frame *event.Frame) { piece = bytes.Clone(frame.Data) })
	e.run.Seq = seq
	return piece
}

func (e *Encoder) prompt(ev *event.Event, emit func(*event.Frame)) (closes bool) {
	e.wording, e.prompts = append(e.wording, translators.Inside(e.render("wording", ev))), append(e.prompts, e.render("item", ev))
	if ev.Bool(event.FieldMore) {
		return false
	}
	e.table.Set(e.vars.wording, slices.Concat([]byte(`"`), bytes.Join(e.wording, []byte(`\n\n`)), []byte(`"`)))
	e.table.Set(e.vars.prompts, translators.Array(e.prompts))
	e.with(e.vars.item, e.render("status", ev), ev, emit)
	e.table.Set(e.vars.wording, nil)
	e.wording, e.prompts = nil, nil
	return e.run.Seq > e.call.After
}

// files makes an artifact of each file that a client can get. The others ride the extension slot.
func (e *Encoder) files(ev *event.Event, emit func(*event.Frame)) {
	var others [][]byte
	for _, item := range translators.Items(ev.Get(event.FieldItems)) {
		if file := describe(item); file == nil {
			others = append(others, item)
		} else {
			e.table.Set(e.vars.item, file)
			e.with(e.vars.item, e.render("item", ev), ev, emit)
		}
	}
	if len(others) > 0 {
		e.table.Encode(new(event.Event).Borrow(ev).Set(event.FieldItems, translators.Array(others)), emit)
	}
}

// describe returns a file's name, mime, and url or raw bytes, or nil if it has neither.
func describe(item []byte) []byte {
	address := translators.Get(item, "hosted_uri")
	file := event.File{Name: textAt(item, "filename"), Mime: textAt(item, "mime"), URL: translators.Text(address)}
	object := []byte(`{"url":` + string(address))
	switch unpacked, err := file.Unpacked(); {
	case err == nil && translators.HasPrefix(address, "data:"):
		file, object = unpacked, append(base64.StdEncoding.AppendEncode([]byte(`{"raw":"`), unpacked.Data), '"')
	case !bytes.Contains(address, []byte("://")):
		return nil
	}
	if file.Name != "" {
		object = translators.AppendQuoted(append(object, `,"name":`...), file.Name)
	}
	if file.Mime != "" {
		object = translators.AppendQuoted(append(object, `,"mime":`...), file.Mime)
	}
	return append(object, '}')
}

var _ event.Encoder = (*Encoder)(nil)
