package kdcube

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	maxUserSessions = 4096
	// Connections between turns take up an ingress's capacity, so they are few and soon closed.
	maxIdle  = 256
	idleLife = 5 * time.Minute
)

// identity is what the agent knows a connection by. Messages must repeat it to be answered there.
type identity struct{ session, streamID, tenant, project string }

// peer is one caller on one connection.
type peer struct {
	*upstream
	identity
	caller *core.Caller
}

type idleKey struct {
	user         upstreams.User
	conversation string
}

// idleConnection waits for its conversation's next turn.
type idleConnection struct {
	*connection
	// claim returns true once, unless the connection has expired.
	claim  func() bool
	expire context.CancelFunc
}

// connect returns the connection that the conversation's last turn left open, or else a new one.
func (u *upstream) connect(ctx context.Context, caller *core.Caller, conversation string) (*peer, *connection, error) {
	key := idleKey{u.Client.User(caller), conversation}
	if idle, found := u.idle.Peek(key); found && idle.claim() {
		u.idle.Remove(key)
		if idle.bind(ctx); idle.enter(sending) {
			return &peer{u, idle.identity, caller}, idle.connection, nil
		}
	}
	for {
		p, cached, err := u.newPeer(ctx, caller)
		if err != nil {
			return nil, nil, err
		}
		c, err := p.dial(ctx, nil)
		if err == nil {
			p.identity = c.identity
			c.enter(sending)
			return p, c, nil
		}
		status := upstreams.StatusOf(err)
		if status == http.StatusTooManyRequests {
			u.idle.RemoveOldest() // the ingress is at its limit of streams
		}
		if !cached || ctx.Err() != nil || errors.Is(err, upstreams.ErrUnreachable) || status >= http.StatusTooManyRequests {
			return nil, nil, err
		}
		p.forgetSession() // it may have expired
	}
}

// keep leaves a connection open. An ingress that has no listeners sleeps for up
// to 10 seconds before it relays to a new one.
func (p *peer) keep(c *connection, conversation string) {
	if conversation == "" || !c.enter(betweenTurns) {
		_ = c.Close()
		return
	}
	ctx, expire := context.WithTimeout(p.life, idleLife)
	c.bind(ctx)
	p.idle.Add(idleKey{p.Client.User(p.caller), conversation}, idleConnection{c, c.unbind, expire})
}

// newPeer asks for a caller's user session only once, since that counts against their rate limit.
func (u *upstream) newPeer(ctx context.Context, caller *core.Caller) (p *peer, cached bool, err error) {
	var profile struct {
		Session string `json:"session_id"`
	}
	user := u.Client.User(caller)
	if profile.Session, cached = u.sessions.Get(user); !cached {
		err := u.Client.Call(ctx, upstreams.Request{Path: "/profile", Caller: caller}, &profile)
		if err != nil && upstreams.StatusOf(err) != http.StatusNotFound {
			return nil, false, fmt.Errorf("asking for a user session: %w", withWait(err))
		}
		u.sessions.Add(user, profile.Session)
	}
	return &peer{u, identity{profile.Session, uuid.NewString(), u.Config.KDCube.Tenant, u.Config.KDCube.Project}, caller}, cached, nil
}

func (p *peer) forgetSession() { p.sessions.Remove(p.Client.User(p.caller)) }

// dial opens a connection that ends with ctx, unless it is bound anew.
func (p *peer) dial(ctx context.Context, lastID []byte) (_ *connection, err error) {
	c := &connection{identity: p.identity, holdLimit: p.Client.EventSize(), stage: reading}
	c.life, c.hangUp = context.WithCancel(context.Background())
	if c.bind(ctx); p.overSocket {
		c.source, err = p.dialSocket(c.life)
	} else {
		c.source, err = p.dialStream(c.life, lastID, &c.identity)
	}
	if err != nil {
		c.hangUp()
		return nil, withWait(err)
	}
	return c, nil
}

// send submits a message. Its events come on c.
func (p *peer) send(ctx context.Context, c *connection, m *message) (reply ack, err error) {
	if p.overSocket {
		reply, err = p.sendOnSocket(ctx, c, m)
	} else {
		reply, err = p.post(ctx, m)
	}
	return reply, withWait(err)
}
