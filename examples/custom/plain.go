package main

import (
	"net/http"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

const plainText = "text/plain; charset=utf-8"

func mountPlain(host *downstreams.Host) {
	host.Add(downstreams.API{Name: "plain", Routes: []downstreams.Route{{
		Method: "POST", Path: "/plain", Streams: true, Summary: "Send a message as text, and get the answer as text",
		Handle: func(c *downstreams.Call) error { return ask(host, c) },
	}}})
}

// ask runs only for a caller who has passed auth and is within the limits.
func ask(host *downstreams.Host, c *downstreams.Call) error {
	message, err := c.Body()
	if err != nil {
		return err
	}
	if len(message) == 0 || !utf8.Valid(message) {
		return downstreams.Invalid("the body must be a message in UTF-8")
	}
	run, err := c.Start(core.Request{Session: c.Query("session"), Prompt: string(message), Attached: true})
	if err != nil {
		return err
	}
	c.Label(run)
	var whole answer
	view := core.View{Encoder: func(*event.Run) event.Encoder { whole = answer{}; return &whole }}
	if err := host.Read(c.ClientContext(), run, view, func(*event.Frame) {}); err != nil {
		return err
	}
	if whole.failure != nil {
		return whole.failure
	}
	return c.Send(plainText, whole.text)
}

// answer is an encoder that gathers the text, where a streaming one would emit frames.
type answer struct {
	text    []byte
	failure error
}

func (a *answer) Encode(e *event.Event, _ func(*event.Frame)) (closes bool) {
	switch {
	case e.Kind == event.Text && !e.Has(event.FieldChild):
		a.text = append(a.text, e.Text(event.FieldGap)+e.Text(event.FieldText)...)
	case e.Kind == event.Prompt:
		a.failure = downstreams.Refuse(http.StatusConflict, "the agent asks, and this route cannot answer: %s", e.Text(event.FieldMessage))
	case e.Kind.Ends() && (e.Kind != event.Done || e.Bool(event.FieldPartial)):
		a.failure = downstreams.Refuse(http.StatusBadGateway, "the answer is not whole (%v): %s", e.Kind, e.Text(event.FieldMessage))
	}
	return a.failure != nil || e.Kind.Ends()
}
