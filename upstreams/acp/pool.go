package acp

import (
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
)

// pool holds one process for each user, up to a limit, and stops the idle ones.
type pool struct {
	limit int
	idle  time.Duration
	start func(core.Principal) (*agent, error)
	// running counts the processes until they have exited.
	running sync.WaitGroup

	mu      sync.Mutex
	members map[core.Principal]*member
	closed  bool
}

// member is a process in the pool, whose lock guards the other fields.
type member struct {
	*agent
	turns     int
	idleSince time.Time
	idleTimer *time.Timer
}

func newPool(limit int, idle time.Duration, start func(core.Principal) (*agent, error)) *pool {
	return &pool{limit: limit, idle: idle, start: start, members: map[core.Principal]*member{}}
}

// acquire returns a user's process, which stays up until release is called.
func (p *pool) acquire(who core.Principal) (_ *agent, release func(), err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	m := p.members[who]
	if m == nil || m.stopping() {
		delete(p.members, who)
		if m, err = p.add(who); err != nil {
			return nil, nil, err
		}
	}
	m.turns++
	m.idleTimer.Stop()
	return m.agent, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if m.turns--; m.turns == 0 && !m.stopping() {
			m.idleSince = time.Now()
			m.idleTimer.Reset(p.idle)
		}
	}, nil
}

func (p *pool) add(who core.Principal) (*member, error) {
	if p.closed {
		return nil, errors.New("it is shutting down")
	}
	if len(p.members) >= p.limit && !p.evict() {
		message := fmt.Sprintf("all %d of its processes are at work (max_processes)", p.limit)
		return nil, &core.NotNow{Cause: &core.Failure{Code: string(core.CodeOverloaded), Message: message, Status: http.StatusServiceUnavailable}}
	}
	started, err := p.start(who)
	if err != nil {
		return nil, err
	}
	m := &member{agent: started}
	m.idleTimer = time.AfterFunc(p.idle, func() {
		p.mu.Lock()
		defer p.mu.Unlock()
		if m.turns == 0 {
			m.stop(errStopped)
		}
	})
	p.members[who] = m
	p.running.Go(func() {
		m.serve()
		p.mu.Lock()
		defer p.mu.Unlock()
		if m.idleTimer.Stop(); p.members[who] == m {
			delete(p.members, who)
		}
	})
	return m, nil
}

// evict stops the process that has been idle longest, and reports whether there was one.
func (p *pool) evict() bool {
	var oldest *member
	var owner core.Principal
	for who, m := range p.members {
		if m.turns == 0 && (oldest == nil || m.idleSince.Before(oldest.idleSince)) {
			oldest, owner = m, who
		}
	}
	if oldest != nil {
		oldest.stop(errStopped)
		delete(p.members, owner)
	}
	return oldest != nil
}

// Close stops every process, and returns when they have exited.
func (p *pool) Close() error {
	p.mu.Lock()
	p.closed = true
	for _, m := range p.members {
		m.stop(errStopped)
	}
	p.mu.Unlock()
	p.running.Wait()
	return nil
}
