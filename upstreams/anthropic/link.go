package anthropic

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/anthropic"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	versionHeader = "Anthropic-Version"
	version       = "2023-06-01"
	defaults      = `{"max_tokens":8192}`
	// pauses is how often a turn that the server paused is sent back to go on.
	pauses = 5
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
	own := request{Model: cmp.Or(l.turn.Agent, l.Config.Model), Stream: true, Tools: tools(l.turn.Tools)}
	if err := checkFiles(l.turn.Files); err != nil {
		return err
	}
	own.addAll(history, l.Config.Name)
	decoder := anthropic.NewDecoder(l.Table)
	decoder.Upstream, decoder.Pauses = l.Config.Name, pauses
	p := upstreams.NewPump(decoder, sink, nil)
	p.Until = decoder.Paused
	asked := slices.Clip(own.Messages)
	for {
		if err := l.post(ctx, own, p); err != nil || p.Ended() {
			return err
		}
		own.Messages = append(asked, message{Role: event.RoleAssistant})
		for _, block := range translators.Items(decoder.Resume()) {
			own.add(event.RoleAssistant, json.RawMessage(block))
		}
	}
}

func (l *link) post(ctx context.Context, own request, p *upstreams.Pump) error {
	body, err := chat.Body(&l.Options, l.turn, own, defaults)
	if err != nil {
		return err
	}
	header := http.Header{versionHeader: {cmp.Or(l.Client.Header(nil).Get(versionHeader), version)}}
	return chat.Stream(ctx, l.Client, upstreams.Request{Path: l.path, Header: header, Body: body, Caller: &l.turn.Caller}, p)
}
