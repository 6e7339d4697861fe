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
	// linkWait is how long a steer or a pause waits for a link that is being made.
	linkWait = 2 * time.Second
)

// steers is the texts that a run's user sent in mid-run. Its run's lock guards it.
type steers struct {
	run      *run
	all      []*steer
	inFlight int
}

type steer struct{ id, text, origin, status string }

func (s *steer) event(status string) *event.Event {
	return event.New(event.Steer).SetString(event.FieldID, s.id).SetString(event.FieldText, s.text).
		SetString(event.FieldStatus, status).SetString(event.FieldOrigin, s.origin)
}

func (ss *steers) find(id string) *steer {
	if i := slices.IndexFunc(ss.all, func(s *steer) bool { return s.id == id }); i >= 0 {
		return ss.all[i]
	}
	return nil
}

func (ss *steers) track(e *event.Event) {
	s := ss.find(e.Text(event.FieldID))
	if s == nil {
		s = &steer{id: e.Text(event.FieldID), text: e.Text(event.FieldText), origin: e.Text(event.FieldOrigin)}
		ss.all = append(ss.all, s)
	}
	s.status = e.Text(event.FieldStatus)
}

func (ss *steers) with(status string) []*steer {
	return slices.DeleteFunc(slices.Clone(ss.all), func(s *steer) bool { return s.status != status })
}

// claimLeftover gives an agent's leftover the origin of the steer that it returns.
func (ss *steers) claimLeftover(e *event.Event) {
	e.Set(event.FieldOrigin, nil)
	text := e.Text(event.FieldText)
	for _, s := range ss.with(steerSent) {
		if s.origin != "" && strings.Contains(text, strings.TrimSpace(s.text)) {
			e.SetString(event.FieldOrigin, s.origin)
		}
	}
}

func (ss *steers) send(ctx context.Context, c command) error {
	r := ss.run
	link := r.link.await(ctx, linkWait)
	steerer, canSteer := link.(Steerer)
	s := &steer{id: c.ID, text: c.Text, origin: c.Origin}
	switch {
	case ss.find(c.ID) != nil:
		return nil
	case !r.stage.isLive():
		return r.overError(ctx)
	case len(ss.with(steerHeld)) >= r.settings.Followups:
		return refuse(CodeRateLimit, "the run is at its limit of %d held steers", r.settings.Followups).retryAfter(2 * time.Second)
	case r.log.end()+int64(len(c.Text)) > r.settings.RunSize:
		return refuse(CodeTooLarge, "the steer would take the run past the limit run_size")
	case !canSteer && r.route.Steer == SteerRefuse:
		return refuse(CodeUnsupported, "upstream %s takes no input in mid-run", r.route.Name)
	case !canSteer:
		return ss.hold(ctx, s)
	}
	ss.inFlight++
	defer func() {
		ss.inFlight--
		r.log.broadcast()
	}()
	r.log.addOwn(s.event(steerSent))
	if _, ownPhases := link.(Pauser); !ownPhases {
		ss.logRedirect("")
	}
	err := r.log.awaitStored(ctx)
	if err == nil {
		err = r.link.call(ctx, steerTimeout, func(ctx context.Context) error { return steerer.Steer(ctx, c.Text) })
	}
	if err != nil {
		return ss.unsend(ctx, s, err)
	}
	return nil
}

// unsend holds a steer that the agent did not take, or refuses it where it cannot be held.
func (ss *steers) unsend(ctx context.Context, s *steer, cause error) error {
	r := ss.run
	switch {
	case r.log.endingAt != nowhere:
		return r.overError(ctx)
	case r.route.Steer == SteerRefuse:
		r.log.addOwn(s.event(steerRefused))
		return refuse(CodeUnsupported, "upstream %s did not take the steer: %s", r.route.Name, r.mask().explain(cause))
	}
	r.log.addOwn(s.event(steerHeld))
	return r.log.awaitStored(ctx)
}

func (ss *steers) hold(ctx context.Context, s *steer) error {
	ss.run.log.addOwn(s.event(steerHeld))
	if ss.canReprompt() {
		ss.logRedirect("the agent takes no input in mid-run; the text is held until its next tool result")
	} else {
		ss.logRedirect("the agent takes no input in mid-run; the text is held, and returned when the run ends")
	}
	return ss.run.log.awaitStored(ctx)
}

// logRedirect reports a steer as a passing phase, for an agent that reports none.
func (ss *steers) logRedirect(reason string) {
	if r := ss.run; r.state() == StateRunning {
		r.log.addOwn(phase("redirecting", reason))
		r.log.addOwn(phase(StateRunning, ""))
	}
}

// returnHeld logs what is still held as leftover, once the steers on their way have their answers.
func (ss *steers) returnHeld() {
	r := ss.run
	if r.ending.Kind != event.Cancelled {
		r.log.awaitFor(r.ctx, steerTimeout, func() bool { return ss.inFlight == 0 })
	}
	// One event for each origin, since clients keep only the last leftover.
	var origins []string
	texts := map[string][]string{}
	for _, s := range ss.with(steerHeld) {
		if texts[s.origin] == nil {
			origins = append(origins, s.origin)
		}
		texts[s.origin] = append(texts[s.origin], s.text)
	}
	for _, origin := range origins {
		r.log.addOwn(event.New(event.Leftover).SetString(event.FieldText, strings.Join(texts[origin], "\n")).SetString(event.FieldOrigin, origin))
	}
}

func (ss *steers) canReprompt() bool {
	route := &ss.run.route
	return route.Steer == SteerReprompt && route.Upstream != nil && route.Upstream.Traits().Stateless
}

// repromptIfDue follows a tool result. It drops the connection, whose driver makes a new one.
func (ss *steers) repromptIfDue() {
	r := ss.run
	c := r.link.current
	if len(ss.all) == 0 || !ss.canReprompt() || r.stage != stageStreaming || c == nil || c.agentEnded ||
		r.intake.normalizer.OpenCalls() > 0 || len(r.prompts.open) > 0 || r.pause.releasing {
		return
	}
	for _, s := range ss.with(steerHeld) {
		r.log.addOwn(s.event(steerApplied))
		c.reprompt = s.text
	}
	if c.reprompt != "" {
		r.link.release(c)
		r.link.current = nil
		r.moveTo(stageConnecting)
	}
}
