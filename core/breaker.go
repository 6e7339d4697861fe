package core

import (
	"sync"
	"time"
)

// breakers refuses new runs for agents that keep failing before their first event.
type breakers struct {
	mu     sync.Mutex
	byName map[string]*breaker
}

type breaker struct {
	failures  int
	openUntil time.Time
}

// allow lets one run through each cooldown, to find out whether the agent is back.
func (b *breakers) allow(name string, s *Settings) error {
	b.mu.Lock()
	defer b.mu.Unlock()
	state := b.byName[name]
	if state == nil || s.BreakerFailures == 0 || state.failures < s.BreakerFailures {
		return nil
	}
	if wait := time.Until(state.openUntil); wait > 0 {
		return refuse(CodeCircuitOpen, "upstream %s failed %d times in a row and is being rested", name, state.failures).retryAfter(wait)
	}
	state.openUntil = time.Now().Add(s.BreakerCooldown)
	return nil
}

func (b *breakers) failed(name string, s *Settings) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.byName == nil {
		b.byName = map[string]*breaker{}
	}
	if b.byName[name] == nil {
		b.byName[name] = &breaker{}
	}
	b.byName[name].failures++
	b.byName[name].openUntil = time.Now().Add(s.BreakerCooldown)
}

func (b *breakers) answered(name string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.byName, name)
}
