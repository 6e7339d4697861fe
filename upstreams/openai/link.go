package openai

import (
	"cmp"
	"context"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/openai"
	"github.com/dragoman/dragoman/upstreams"
)

type link struct {
	*upstream
	turn *core.Turn
}

func (*link) Handle() core.Handle { return core.Handle{} }

// Cancel has nothing to send: the end of Read's context closes the connection.
func (*link) Cancel(context.Context) error { return nil }

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	history, err := l.turn.Messages(ctx)
	if err != nil {
		return err
	}
	own := request{Model: cmp.Or(l.turn.Agent, l.Config.Model), Stream: true, Messages: messages(history, l.Config.Name)}
	if translators.Get(translators.Cleaned(l.turn.Extra), "tools") == nil { // an OpenAI client's own say more
		own.Tools = tools(l.turn.Tools)
	}
	body, err := chat.Body(&l.Options, l.turn, own, "")
	if err != nil {
		return err
	}
	decoder := openai.NewDecoder(l.Table)
	decoder.Live, decoder.Upstream = true, l.Config.Name
	return chat.Stream(ctx, l.Client, upstreams.Request{Path: l.path, Body: body, Caller: &l.turn.Caller}, upstreams.NewPump(decoder, sink, nil))
}
