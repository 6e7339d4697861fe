// Package acp is the client of a coding agent that speaks the Agent Client
// Protocol. The agent is a program, which it starts once for each user.
package acp

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	defaultProcesses = 32
	defaultIdle      = 10 * time.Minute
)

type upstream struct {
	upstreams.Options
	*pool
}

// New returns the client of one agent. It starts nothing before the first turn.
func New(o upstreams.Options) (core.Upstream, error) {
	if len(o.Config.Command) == 0 {
		return nil, errors.New(`an acp upstream is a program, so it needs "command" in the configuration file, and no URL`)
	}
	start := func(who core.Principal) (*agent, error) { return startAgent(&o, who) }
	return &upstream{o, newPool(cmp.Or(o.Config.MaxProcesses, defaultProcesses), cmp.Or(o.Config.IdleTimeout, defaultIdle), start)}, nil
}

func (*upstream) Traits() core.Traits { return core.Traits{Files: true, FileURLs: true} }

// Start leaves the work to Read, since a program may be slow to come up.
func (u *upstream) Start(_ context.Context, turn *core.Turn) (core.Link, error) {
	return &link{upstream: u, turn: turn}, nil
}
