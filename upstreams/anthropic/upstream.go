// Package anthropic is the client of a model server that speaks the Messages API.
package anthropic

import (
	"context"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	path string
}

// New returns the client of one server.
func New(o upstreams.Options) (core.Upstream, error) {
	return &upstream{o, chat.Endpoint(o.Client, "/messages")}, nil
}

func (*upstream) Traits() core.Traits {
	return core.Traits{Stateless: true, Files: true, FileURLs: true, Tools: true}
}

func (u *upstream) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	return &link{u, turn}, nil
}
