// Package agui is the client of an AG-UI agent, or of KAP's variant of one.
// Each response is one POST, and closing it is the only way to cancel.
package agui

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	kap bool
}

// New returns the client of an AG-UI agent, which is sent the whole conversation each time.
func New(o upstreams.Options) (core.Upstream, error) { return &upstream{Options: o}, nil }

// NewKAP returns the client of a KAP agent, which keeps the thread itself and takes one message.
func NewKAP(o upstreams.Options) (core.Upstream, error) {
	return &upstream{Options: o, kap: true}, nil
}

func (u *upstream) Traits() core.Traits {
	return core.Traits{Stateless: !u.kap, Files: !u.kap, FileURLs: !u.kap, Tools: !u.kap, Context: !u.kap}
}

func (u *upstream) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	return &link{upstream: u, turn: turn, thread: cmp.Or(turn.Session, uuid.NewString())}, nil
}

func (u *upstream) Unpark(_ context.Context, turn *core.Turn, handle core.Handle) (core.Link, error) {
	return &link{upstream: u, turn: turn, thread: handle.Session, answers: make(chan []core.Answer, 1)}, nil
}
