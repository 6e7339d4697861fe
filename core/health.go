package core

import (
	"context"
	"sync"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// UpstreamHealth is what one replica has seen of an upstream.
type UpstreamHealth struct {
	// Failing is true if its last start or probe met an outage. Checked is the time of that start or probe.
	Failing bool
	Checked time.Time
	// LastError is the cause of its last outage, with secrets masked. It is for operators, never for users.
	LastError   string
	LastErrorAt time.Time
	// Fallbacks counts its turns that another upstream took.
	Fallbacks int64
}

// UpstreamHealth is the zero value for an upstream that has not been called.
func (e *Engine) UpstreamHealth(name string) (health UpstreamHealth) {
	e.upstreams.with(name, func(state *upstreamState) { health = state.UpstreamHealth })
	return health
}

// upstreamStates holds each agent's health, and the breaker that refuses new
// runs for one that keeps failing before its first event. They outlive a reload.
type upstreamStates struct {
	mu     sync.Mutex
	byName map[string]upstreamState
}

type upstreamState struct {
	UpstreamHealth
	failures  int
	openUntil time.Time
}

func (u *upstreamStates) with(name string, change func(*upstreamState)) {
	u.mu.Lock()
	defer u.mu.Unlock()
	state := u.byName[name]
	change(&state)
	u.byName[name] = state
}

// allow lets one run through each cooldown, to find out whether the agent is back.
func (u *upstreamStates) allow(name string, s *Settings) (err error) {
	u.with(name, func(state *upstreamState) {
		if s.BreakerFailures == 0 || state.failures < s.BreakerFailures {
			return
		}
		if wait := time.Until(state.openUntil); wait > 0 {
			err = refuse(CodeCircuitOpen, "upstream %s failed %d times in a row and is being rested", name, state.failures).retryAfter(wait)
		} else {
			state.openUntil = time.Now().Add(s.BreakerCooldown)
		}
	})
	return err
}

func (u *upstreamStates) failed(name, reason string, s *Settings) {
	u.with(name, func(state *upstreamState) {
		state.observe(reason)
		state.failures, state.openUntil = state.failures+1, time.Now().Add(s.BreakerCooldown)
	})
}

func (u *upstreamStates) answered(name string) {
	u.with(name, func(state *upstreamState) {
		state.observe("")
		state.failures = 0
	})
}

func (u *upstreamStates) fellBack(name string) {
	u.with(name, func(state *upstreamState) { state.Fallbacks++ })
}

// observe takes the cause of an outage, or "" for a sign of life.
func (h *UpstreamHealth) observe(outage string) {
	if h.Failing, h.Checked = outage != "", time.Now(); h.Failing {
		h.LastError, h.LastErrorAt = shortened(outage, maxReason), h.Checked
	}
}

// noteOutage counts a failure of the run's agent against it.
func (l *agentLink) noteOutage(err error) {
	r := l.run
	r.engine.upstreams.failed(r.route.Name, r.mask().forLog(err.Error()), r.settings)
}

// keepProbing checks an agent until its settings are replaced. A probe does not move the breaker.
func (e *Engine) keepProbing(settings *Settings, name string) {
	policy := settings.Policies[name]
	for e.Settings() == settings {
		ctx, cancel := context.WithTimeout(e.ctx, settings.Start)
		err := guard(func() error { return policy.Probe(ctx) })
		if cancel(); e.Settings() != settings {
			return
		}
		outage := ""
		if err != nil {
			outage = "the probe failed: " + mask{secrets: settings.Secrets}.forLog(err.Error())
		}
		e.upstreams.with(name, func(state *upstreamState) { state.observe(outage) })
		if !clock.Sleep(e.ctx, policy.ProbeEvery) {
			return
		}
	}
}
