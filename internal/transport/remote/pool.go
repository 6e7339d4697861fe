package remote

import (
	"slices"
	"sync"
	"time"
)

// A request that meets a connection just as the agent closes it is lost, since
// nothing says whether it arrived. These keep requests away from that moment.
const (
	// idleTime is half the shortest that a common server allows (Gunicorn's).
	idleTime = time.Second
	// proofTime is how long one connection must have stayed open before any is
	// reused, unless the agent has promised more: some close after each response, unannounced.
	proofTime = 20 * time.Millisecond
	// distrustTime is how long nothing is reused after an agent has closed a connection early.
	distrustTime = time.Minute

	maxIdle = 64
)

// pool keeps the connections to one agent between requests. It has no goroutine.
type pool struct {
	mu     sync.Mutex
	idle   []idleConnection // the oldest first
	expiry *time.Timer      // set while there are any
	// proven is true once the agent is known to keep connections open.
	proven, closed bool
	distrustUntil  time.Time
}

type idleConnection struct {
	*connection
	since time.Time
}

// take returns a connection that is still open, or nil.
func (p *pool) take() *connection {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closeExpired(); len(p.idle) == 0 {
		return nil
	}
	at := len(p.idle) - 1
	if !p.proven {
		if at = 0; time.Since(p.idle[0].since) < proofTime {
			return nil
		}
	}
	conn := p.idle[at].connection
	if p.proven = isQuiet(conn.socket.Conn); !p.proven {
		p.stopReusing()
		return nil
	}
	p.idle = slices.Delete(p.idle, at, at+1)
	return conn
}

// put keeps a connection or closes it. promised says that the agent will keep it open for longer than idleTime.
func (p *pool) put(conn *connection, promised bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	now := time.Now()
	if p.closed || len(p.idle) == maxIdle || now.Before(p.distrustUntil) {
		_ = conn.socket.Close()
		return
	}
	p.idle, p.proven = append(p.idle, idleConnection{conn, now}), p.proven || promised
	if p.expiry == nil {
		p.expiry = time.AfterFunc(idleTime, p.expire)
	}
}

// distrust follows a request that a reused connection did not answer.
func (p *pool) distrust() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.stopReusing()
}

func (p *pool) stopReusing() {
	p.proven, p.distrustUntil = false, time.Now().Add(distrustTime)
	p.closeOldest(len(p.idle))
}

func (p *pool) expire() {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closeExpired(); len(p.idle) == 0 {
		p.expiry = nil
	} else {
		p.expiry.Reset(idleTime - time.Since(p.idle[0].since))
	}
}

func (p *pool) closeExpired() {
	for len(p.idle) > 0 && time.Since(p.idle[0].since) >= idleTime {
		p.closeOldest(1)
	}
}

func (p *pool) closeOldest(n int) {
	for _, conn := range p.idle[:n] {
		_ = conn.socket.Close()
	}
	p.idle = slices.Delete(p.idle, 0, n)
}

// Close closes the idle connections, and keeps none from now on. Requests still work.
func (c *Client) Close() error {
	p := &c.pool
	p.mu.Lock()
	defer p.mu.Unlock()
	p.closed = true
	p.closeOldest(len(p.idle))
	return nil
}
