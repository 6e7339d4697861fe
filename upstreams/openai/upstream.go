// Package openai is the client of a model server that speaks Chat Completions.
package openai

import (
	"context"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/openai"
	"github.com/dragoman/dragoman/upstreams"
)

// New returns the client of one server.
func New(o upstreams.Options) (core.Upstream, error) {
	return upstreams.NewModelServer(o, "/chat/completions", func(ctx context.Context, turn *upstreams.ModelTurn) error {
		own := request{Model: turn.Model, Stream: true, Messages: messages(turn.History, o.Config.Name)}
		if translators.Get(translators.Cleaned(turn.Extra), "tools") == nil { // an OpenAI client's own say more
			own.Tools = tools(turn.Tools)
		}
		decoder := openai.NewDecoder(o.Table)
		decoder.Live, decoder.Upstream = true, o.Config.Name
		return turn.Post(ctx, own, "", nil, upstreams.NewPump(decoder, turn.Sink, nil))
	}), nil
}
