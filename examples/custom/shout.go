package main

import (
	"context"
	"errors"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

// shoutTable says that each piece of the reply is text.
const shoutTable = `
dialect: shout
framing: text
decode:
  - {emit: text, set: {text: $}}
`

// shouter POSTs a message as plain text. The reply, in capitals, is the answer.
type shouter struct{ upstreams.Options }

func newShouter(o upstreams.Options) (core.Upstream, error) { return shouter{o}, nil }

func (shouter) Traits() core.Traits { return core.Traits{Stateless: true} }

// Start leaves the request to Read, since the reply may take long.
func (s shouter) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	return link{s.Options, turn}, nil
}

// link is one turn.
type link struct {
	upstreams.Options
	turn *core.Turn
}

func (link) Handle() core.Handle { return core.Handle{} }

// Cancel has nothing to send: the end of Read's context closes the connection.
func (link) Cancel(context.Context) error { return nil }

func (l link) Read(ctx context.Context, sink core.Sink) error {
	request := upstreams.Request{Body: []byte(l.turn.Prompt), ContentType: plainText, Caller: &l.turn.Caller}
	stream, err := l.Client.StreamAs(ctx, request, l.Table.Framing())
	if err != nil {
		return upstreams.NotNow(err) // the core tries a busy agent again
	}
	defer stream.Close()
	pump := upstreams.NewPump(l.Table.NewDecoder(), sink, capitalize)
	if err = pump.Read(stream); errors.Is(err, upstreams.ErrEarlyEnd) {
		return pump.Succeed() // plain text has no ending but that of the response
	}
	return pump.End(err)
}

func capitalize(e *event.Event) {
	if e.Kind == event.Text {
		e.SetString(event.FieldText, strings.ToUpper(e.Text(event.FieldText)))
	}
}
