// Package anthropic is the client of a model server that speaks the Messages API.
package anthropic

import (
	"cmp"
	"context"
	"encoding/json"
	"net/http"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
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

type upstream struct{ upstreams.Options }

// New returns the client of one server.
func New(o upstreams.Options) (core.Upstream, error) {
	return upstreams.NewModelServer(o, "/messages", (&upstream{o}).read), nil
}

func (u *upstream) read(ctx context.Context, turn *upstreams.ModelTurn) error {
	if err := checkFiles(turn.Files); err != nil {
		return err
	}
	own := request{Model: turn.Model, Stream: true, Tools: tools(turn.Tools)}
	own.addAll(turn.History, u.Config.Name)
	header := http.Header{versionHeader: {cmp.Or(u.Client.Header(nil).Get(versionHeader), version)}}
	decoder := anthropic.NewDecoder(u.Table)
	decoder.Upstream, decoder.Pauses = u.Config.Name, pauses
	p := upstreams.NewPump(decoder, turn.Sink, nil)
	p.Until = decoder.Paused
	for asked := own.Messages; ; {
		if err := turn.Post(ctx, own, defaults, header, p); err != nil || p.Ended() {
			return err
		}
		own.Messages = slices.Clone(asked)
		for _, block := range translators.Items(decoder.Resume()) {
			own.add(event.RoleAssistant, json.RawMessage(block))
		}
	}
}
