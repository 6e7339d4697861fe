// Package a2a is the client of an A2A agent, version 1.0 or 0.3, over JSON-RPC.
// A conversation is a context, and each turn a task in it.
package a2a

import (
	"context"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	// known is what the card said when it was last read.
	known atomic.Pointer[endpoint]
}

// New returns the client of the agent whose card is under the configured URL.
func New(o upstreams.Options) (core.Upstream, error) { return &upstream{Options: o}, nil }

func (*upstream) Traits() core.Traits { return core.Traits{Files: true, FileURLs: true} }

// Start only finds the agent, since the reply to the message is the stream.
func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	if _, err := u.discover(ctx, &turn.Caller); err != nil {
		return nil, upstreams.NotNow(err)
	}
	return newLink(u, turn, ids{context: parseIDs(turn.Session).context}), nil
}

func (u *upstream) Unpark(_ context.Context, turn *core.Turn, handle core.Handle) (core.Link, error) {
	l := newLink(u, turn, parseIDs(handle.Session))
	l.answers = make(chan []core.Answer, 1)
	l.markNamed()
	return l, nil
}

// ids are the agent's names for a conversation and its latest task. The core keeps both as the session's.
type ids struct{ context, task string }

func (i ids) String() string {
	if i == (ids{}) {
		return ""
	}
	return url.PathEscape(i.context) + "/" + url.PathEscape(i.task)
}

func parseIDs(session string) (i ids) {
	context, task, _ := strings.Cut(session, "/")
	i.context, _ = url.PathUnescape(context) // String escaped them
	i.task, _ = url.PathUnescape(task)
	return i
}

var _ core.Parker = (*upstream)(nil)
