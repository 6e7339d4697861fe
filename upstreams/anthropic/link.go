package anthropic

import (
	"cmp"
	"context"
	"net/http"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/translators/anthropic"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	versionHeader = "Anthropic-Version"
	version       = "2023-06-01"
	defaults      = `{"max_tokens":8192}`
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
	own := request{Model: cmp.Or(l.turn.Agent, l.Config.Model), Stream: true}
	if err := checkFiles(l.turn.Files); err != nil {
		return err
	}
	own.addAll(history)
	body, err := chat.Body(&l.Options, l.turn, own, defaults)
	if err != nil {
		return err
	}
	header := http.Header{versionHeader: {cmp.Or(l.Client.Header(nil).Get(versionHeader), version)}}
	call := upstreams.Request{Path: l.path, Header: header, Body: body, Caller: &l.turn.Caller}
	return chat.Stream(ctx, l.Client, call, anthropic.NewDecoder(l.Table), sink)
}
