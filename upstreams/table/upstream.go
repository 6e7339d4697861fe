// Package table is the client of an agent whose dialect a mapping table alone defines.
package table

import (
	"context"
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	// Any but request may be nil.
	open, request, stream, cancel, steer, answer *mapping.Call
	// lasting names the kept values that a later turn may need.
	lasting []string
}

// New returns the client of one agent.
func New(o upstreams.Options) (core.Upstream, error) {
	t := o.Table
	if !t.HasRequest() {
		return nil, fmt.Errorf(`the table of %s has no "request", so it cannot start a turn`, t.Name())
	}
	u := &upstream{
		Options: o, open: t.Call("open"), request: t.Call("request"), stream: t.Call("stream"),
		cancel: t.Call("cancel"), steer: t.Call("steer"), answer: t.Call("answer"),
	}
	u.lasting = u.open.Keeps()
	for _, call := range u.calls() {
		u.lasting = append(u.lasting, call.ReadsKept()...)
	}
	if u.answer != nil && !u.answer.IsMessage() {
		return parker{u}, nil
	}
	return u, nil
}

func (u *upstream) calls() []*mapping.Call {
	return []*mapping.Call{u.open, u.request, u.stream, u.cancel, u.steer, u.answer}
}

// needs reports whether some call cannot be made without a value.
func (u *upstream) needs(name string) bool {
	return slices.ContainsFunc(u.calls(), func(call *mapping.Call) bool { return call.Needs(name) })
}

// model is the one that a client asked for if it is allowed, and otherwise the default.
func (u *upstream) model(asked string) string {
	switch c := &u.Config; {
	case slices.Contains(c.Models, asked):
		return asked
	case c.Model == "" && len(c.Models) > 0:
		return c.Models[0]
	}
	return u.Config.Model
}

func (u *upstream) noModel() error {
	return fmt.Errorf(`it needs the name of what to run: set "model", or write --upstream %s:NAME=URL`, u.Table.Name())
}

func (u *upstream) Traits() core.Traits {
	uses := func(name string) bool { return u.request.Uses(name) || u.open.Uses(name) || u.stream.Uses(name) }
	files := uses("files") || uses("history")
	return core.Traits{
		Stateless: u.request.Uses("messages") || u.request.Uses("history"), Files: files, FileURLs: files,
		Tools: uses("tools"), Context: uses("context"), System: uses("system"),
	}
}

// Start opens the session if it is new. The turn itself is sent by Read, since its reply may be slow to begin.
func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	l := u.newLink(ctx, turn)
	if l.model == "" && u.needs("model") {
		return nil, u.noModel()
	}
	if u.open != nil && !l.session.Opened {
		err := l.fetchIDs(ctx, u.open)
		if err == nil {
			_, err = l.render(ctx, u.request, nil) // a session whose id is of no use must not be stored
		}
		if err != nil {
			return nil, upstreams.NotNow(explained("opening a session", err))
		}
		l.session.Opened, l.session.isNew = true, true
	}
	turn.Session = l.Handle().Session // for another attempt, if the agent is busy
	return l.withControls(), nil
}
