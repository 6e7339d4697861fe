// Package kdcube is the client of a KDCube ingress, over SSE or Socket.IO.
//
// Each turn has a stream of its own, so that no two users ever share a peer.
package kdcube

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	overSocket bool
	// wantsEvents remembers that the Socket.IO server took only external_events.
	wantsEvents atomic.Bool
}

// New returns the client of one agent, over SSE.
func New(o upstreams.Options) (core.Upstream, error) { return &upstream{Options: o}, nil }

// NewSocketIO returns the client of one agent, over Socket.IO.
func NewSocketIO(o upstreams.Options) (core.Upstream, error) {
	return &upstream{Options: o, overSocket: true}, nil
}

func (*upstream) Traits() core.Traits { return core.Traits{Files: true, PromptLimit: 32_000} }

// peer is one connection's identity at the agent.
type peer struct {
	*upstream
	caller            *core.Caller
	session, streamID string
	tenant, project   string
}

// channel is a peer's connection.
type channel interface {
	upstreams.Source
	// send submits a message. read says that nobody else is reading the channel.
	send(ctx context.Context, m *message, read bool) (ack, error)
}

// introduce asks the agent for the caller's user session.
func (u *upstream) introduce(ctx context.Context, caller *core.Caller) (*peer, error) {
	var profile struct {
		Session string `json:"session_id"`
	}
	err := u.Client.Call(ctx, upstreams.Request{Path: "/profile", Caller: caller}, &profile)
	if err != nil && upstreams.StatusOf(err) != http.StatusNotFound {
		return nil, fmt.Errorf("asking for a user session: %w", err)
	}
	return &peer{
		upstream: u, caller: caller, session: profile.Session, streamID: uuid.NewString(),
		tenant: u.Config.KDCube.Tenant, project: u.Config.KDCube.Project,
	}, nil
}

func (p *peer) connect(ctx context.Context) (channel, error) {
	if p.overSocket {
		return p.dialSocket(ctx)
	}
	return p.openStream(ctx)
}

func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	p, err := u.introduce(ctx, &turn.Caller)
	if err != nil {
		return nil, notNow(err)
	}
	ch, err := p.connect(ctx)
	if err != nil {
		return nil, notNow(err)
	}
	m := &message{
		kind: kindRegular, text: turn.Prompt, files: turn.Files, conversation: turn.Session, turn: "turn_" + turn.Key,
		bundle: cmp.Or(turn.Agent, u.Config.KDCube.Bundle, u.Config.Model),
	}
	_ = sonic.ConfigStd.Unmarshal(turn.Extra, &m.extra) // most turns have none
	if turn.Orphan && turn.Session != "" {
		p.stopOrphan(ctx, ch, m)
	}
	reply, err := ch.send(ctx, m, true)
	if m.conversation != "" && upstreams.StatusOf(err) == http.StatusNotFound {
		m.conversation = "" // the agent has lost it, and makes another
		reply, err = ch.send(ctx, m, true)
	}
	if err == nil && reply.Status == "external_event_recorded" {
		err = errors.New("it recorded the message and started no turn")
	}
	if err != nil {
		_ = ch.Close()
		return nil, notNow(err)
	}
	return newLink(p, ch, m, reply), nil
}

// stopOrphan stops a turn that nobody reads any more, which would otherwise
// swallow the next message. If that fails, the message takes its chance as a followup.
func (p *peer) stopOrphan(ctx context.Context, ch channel, next *message) {
	ctx, cancel := context.WithTimeout(ctx, startPatience)
	defer cancel()
	asker := *p
	asker.streamID = uuid.NewString() // the reply also comes as an event, which the new turn must not see
	var backoff upstreams.Backoff
	for stopped := false; ; stopped = true {
		if running, err := asker.isRunning(ctx, next.conversation, ""); err != nil || !running {
			return
		}
		if !stopped {
			stop := &message{kind: kindSteer, conversation: next.conversation, turn: "turn_" + uuid.NewString(), bundle: next.bundle}
			if _, err := ch.send(ctx, stop, true); err != nil {
				return
			}
		} else if backoff.Wait(ctx, nil) != nil {
			return
		}
	}
}

func newLink(p *peer, ch channel, m *message, reply ack) *link {
	l := &link{
		peer: p, channel: ch, decoder: translator.NewDecoder(p.Table), bundle: m.bundle,
		conversation: cmp.Or(reply.Conversation, m.conversation), finished: make(chan struct{}),
	}
	if l.queued = reply.continues(); l.queued || reply.Turn == "" {
		l.decoder.Await(l.conversation, cmp.Or(reply.Queued, m.turn), reply.Active)
	} else {
		l.decoder.Follow(l.conversation, reply.Turn)
	}
	l.turn = l.decoder.Turn()
	return l
}

var _ core.Upstream = (*upstream)(nil)
