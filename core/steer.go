package core

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// A steer is logged as sent before the agent gets it, since the agent may act
// on it and end the run before its reply is back. It is held if the agent
// cannot take it, refused if its sender was told so, and applied when a
// reprompt has carried it.
const (
	steerSent    = "sent"
	steerHeld    = "held"
	steerRefused = "refused"
	steerApplied = "applied"

	steerTimeout = 5 * time.Second
)

type steering struct {
	steers   []*steer
	inFlight int
}

type steer struct{ id, text, origin, status string }

func (s *steer) event(status string) *event.Event {
	return event.New(event.Steer).SetString(event.FieldID, s.id).SetString(event.FieldText, s.text).
		SetString(event.FieldStatus, status).SetString(event.FieldOrigin, s.origin)
}

func (r *run) findSteer(id string) *steer {
	if i := slices.IndexFunc(r.steers, func(s *steer) bool { return s.id == id }); i >= 0 {
		return r.steers[i]
	}
	return nil
}

func (r *run) trackSteer(e *event.Event) {
	s := r.findSteer(e.Text(event.FieldID))
	if s == nil {
		s = &steer{id: e.Text(event.FieldID), text: e.Text(event.FieldText), origin: e.Text(event.FieldOrigin)}
		r.steers = append(r.steers, s)
	}
	s.status = e.Text(event.FieldStatus)
}

func (r *run) steersWith(status string) []*steer {
	return slices.DeleteFunc(slices.Clone(r.steers), func(s *steer) bool { return s.status != status })
}

// claimLeftover gives an agent's leftover the origin of the steer that it returns.
func (r *run) claimLeftover(e *event.Event) {
	e.Set(event.FieldOrigin, nil)
	text := e.Text(event.FieldText)
	for _, s := range r.steersWith(steerSent) {
		if s.origin != "" && strings.Contains(text, strings.TrimSpace(s.text)) {
			e.SetString(event.FieldOrigin, s.origin)
		}
	}
}

func (r *run) steer(ctx context.Context, c command) error {
	link := r.awaitLink(ctx, 2*time.Second)
	steerer, canSteer := link.(Steerer)
	s := &steer{id: c.ID, text: c.Text, origin: c.Origin}
	switch {
	case r.findSteer(c.ID) != nil:
		return nil
	case r.closing != nil:
		return r.overError(ctx)
	case len(r.steersWith(steerHeld)) >= r.settings.Followups:
		return refuse(CodeRateLimit, "the run is at its limit of %d held steers", r.settings.Followups).retryAfter(2 * time.Second)
	case r.end()+int64(len(c.Text)) > r.settings.RunSize:
		return refuse(CodeTooLarge, "the steer would take the run past the limit run_size")
	case !canSteer && r.route.Steer == SteerRefuse:
		return refuse(CodeUnsupported, "upstream %s takes no input in mid-run", r.route.Name)
	case !canSteer:
		return r.holdSteer(ctx, s)
	}
	r.inFlight++
	defer func() {
		r.inFlight--
		r.broadcast()
	}()
	r.logOwn(s.event(steerSent))
	if _, ownPhases := link.(Pauser); !ownPhases {
		r.logRedirect("")
	}
	if !r.awaitStored(ctx) {
		return r.unsend(ctx, s, unstored())
	}
	r.mu.Unlock()
	sending, cancel := context.WithTimeout(ctx, steerTimeout)
	err := guard(func() error { return steerer.Steer(sending, c.Text) })
	cancel()
	r.mu.Lock()
	if err != nil {
		return r.unsend(ctx, s, err)
	}
	return nil
}

// unsend holds a steer that the agent did not take, or refuses it where it cannot be held.
func (r *run) unsend(ctx context.Context, s *steer, cause error) error {
	switch {
	case r.endingAt != nowhere:
		return r.overError(ctx)
	case r.route.Steer == SteerRefuse:
		r.logOwn(s.event(steerRefused))
		return refuse(CodeUnsupported, "upstream %s did not take the steer: %s", r.route.Name, r.mask().explain(cause))
	}
	r.logOwn(s.event(steerHeld))
	if !r.awaitStored(ctx) {
		return unstored()
	}
	return nil
}

func (r *run) holdSteer(ctx context.Context, s *steer) error {
	r.logOwn(s.event(steerHeld))
	reason := "the agent takes no input in mid-run; the text is held, and returned when the run ends"
	if r.canReprompt() {
		reason = "the agent takes no input in mid-run; the text is held until its next tool result"
	}
	r.logRedirect(reason)
	if !r.awaitStored(ctx) {
		return unstored()
	}
	return nil
}

// logRedirect reports a steer as a passing phase, for an agent that reports none.
func (r *run) logRedirect(reason string) {
	if r.phase == StateRunning && len(r.open) == 0 {
		r.logOwn(phase("redirecting", reason))
		r.logOwn(phase(StateRunning, ""))
	}
}

// returnSteers logs what is still held as leftover, once the steers on their way have their answers.
func (r *run) returnSteers() {
	if r.closing.Kind != event.Cancelled {
		r.awaitFor(r.ctx, steerTimeout, func() bool { return r.inFlight == 0 })
	}
	// One event for each origin, since clients keep only the last leftover.
	var origins []string
	texts := map[string][]string{}
	for _, s := range r.steersWith(steerHeld) {
		if texts[s.origin] == nil {
			origins = append(origins, s.origin)
		}
		texts[s.origin] = append(texts[s.origin], s.text)
	}
	for _, origin := range origins {
		r.logOwn(event.New(event.Leftover).SetString(event.FieldText, strings.Join(texts[origin], "\n")).SetString(event.FieldOrigin, origin))
	}
}

func (r *run) canReprompt() bool {
	return r.route.Steer == SteerReprompt && r.route.Upstream != nil && r.route.Upstream.Traits().Stateless
}

// repromptIfDue follows a tool result. It drops the link, and drive makes a new one.
func (r *run) repromptIfDue() {
	if len(r.steers) == 0 || !r.canReprompt() || r.normalizer.OpenCalls() > 0 || len(r.open) > 0 ||
		r.current == nil || r.current.agentEnded || r.closing != nil || r.releasing {
		return
	}
	held := r.steersWith(steerHeld)
	if len(held) == 0 {
		return
	}
	for _, s := range held {
		r.logOwn(s.event(steerApplied))
	}
	r.release(r.current)
	r.current, r.again = nil, true
}

func (r *run) takeAgain() bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	again := r.again
	r.again = false
	return again && r.awaitStored(r.ctx) && r.closing == nil
}

func (r *run) lastApplied() string {
	r.mu.Lock()
	defer r.mu.Unlock()
	applied := r.steersWith(steerApplied)
	return applied[len(applied)-1].text
}
