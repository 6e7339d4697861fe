// Package kdcube is the client of a KDCube ingress, over SSE or Socket.IO.
//
// Each conversation has a connection of its own, so that no two users ever share one.
package kdcube

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync/atomic"

	"github.com/bytedance/sonic"
	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/dragoman/dragoman/core"
	translator "github.com/dragoman/dragoman/translators/kdcube"
	"github.com/dragoman/dragoman/upstreams"
)

type upstream struct {
	upstreams.Options
	overSocket bool
	// wantsEvents remembers that the Socket.IO server took only external_events.
	wantsEvents atomic.Bool
	sessions    *lru.Cache[upstreams.User, string]
	idle        *lru.Cache[idleKey, idleConnection]
	// life bounds what outlasts a turn.
	life context.Context
	end  context.CancelFunc
}

var (
	errNoTenant     = errors.New("over Socket.IO, an ingress sends no events unless kdcube.tenant and kdcube.project are set to its own")
	errOtherSession = errors.New("it ran the turn in another user session than that of its stream")
)

// New returns the client of one agent, over SSE.
func New(o upstreams.Options) (core.Upstream, error) { return newUpstream(o, false), nil }

// NewSocketIO returns the client of one agent, over Socket.IO.
func NewSocketIO(o upstreams.Options) (core.Upstream, error) {
	u := newUpstream(o, true)
	if u.lacksTenant() {
		o.Log.Warn().Msg(errNoTenant.Error()) // no more than that, since other servers of this dialect need neither
	}
	return u, nil
}

func newUpstream(o upstreams.Options, overSocket bool) *upstream {
	u := &upstream{Options: o, overSocket: overSocket}
	// These fail only for a size below 1.
	u.sessions, _ = lru.New[upstreams.User, string](maxUserSessions)
	u.idle, _ = lru.NewWithEvict(maxIdle, func(_ idleKey, c idleConnection) { c.expire() })
	u.life, u.end = context.WithCancel(context.Background())
	return u
}

func (u *upstream) lacksTenant() bool {
	return u.overSocket && (u.Config.KDCube.Tenant == "" || u.Config.KDCube.Project == "")
}

func (*upstream) Traits() core.Traits { return core.Traits{Files: true, PromptLimit: 32_000} }

// Close ends the connections that no turn is using.
func (u *upstream) Close() error {
	u.end()
	return nil
}

func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	p, c, err := u.connect(ctx, &turn.Caller, turn.Session)
	if err != nil {
		return nil, upstreams.NotNow(err)
	}
	m := &message{
		kind: kindRegular, text: turn.Prompt, files: turn.Files, conversation: turn.Session, turn: "turn_" + turn.Key,
		bundle: cmp.Or(turn.Agent, u.Config.KDCube.Bundle, u.Config.Model),
	}
	_ = sonic.ConfigStd.Unmarshal(turn.Extra, &m.extra) // most turns have none
	if turn.Orphan && turn.Session != "" {
		p.stopOrphan(ctx, c, m)
	}
	reply, err := p.send(ctx, c, m)
	if m.conversation != "" && upstreams.StatusOf(err) == http.StatusNotFound {
		m.conversation = "" // the agent has lost it, and makes another
		reply, err = p.send(ctx, c, m)
	}
	if err == nil && reply.Status == "external_event_recorded" {
		err = errors.New("it recorded the message and started no turn")
	}
	switch {
	case err == nil:
		c.enter(reading)
		return newLink(p, c, m, reply), nil
	case upstreams.StatusOf(err) == http.StatusTooManyRequests:
		p.keep(c, turn.Session) // for the next attempt
	default:
		_ = c.Close()
	}
	return nil, upstreams.NotNow(err)
}

func newLink(p *peer, c *connection, m *message, reply ack) *link {
	l := &link{
		peer: p, conn: c, decoder: translator.NewDecoder(p.Table), bundle: m.bundle,
		conversation: cmp.Or(reply.Conversation, m.conversation), finished: make(chan struct{}),
	}
	if l.queued = reply.continues(); l.queued || reply.Turn == "" {
		l.decoder.Await(l.conversation, cmp.Or(reply.Queued, m.turn), reply.Active)
	} else {
		l.decoder.Follow(l.conversation, reply.Turn)
	}
	switch {
	case l.queued: // its turn may be long in coming
	case p.lacksTenant():
		l.whySilent = errNoTenant
	case reply.Session != "" && p.session != "" && reply.Session != p.session:
		l.whySilent = errOtherSession
	}
	l.turn = l.decoder.Turn()
	return l
}

var _ core.Upstream = (*upstream)(nil)
