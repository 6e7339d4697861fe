package core

import "context"

// Goal is what a session is working toward. A [Request] with [ModeGoal] sets it.
type Goal struct {
	Text string `json:"text"`
	// Status is active or paused, or whatever an agent that keeps goals says.
	Status string `json:"status"`
	// Turns counts the turns that ended while the goal was active.
	Turns    int `json:"turns,omitempty"`
	MaxTurns int `json:"max_turns,omitempty"`
}

const (
	goalActive = "active"
	goalPaused = "paused"
)

// Goal applies status, pause, resume or clear, and returns the goal after it,
// or nil. An agent that keeps goals is asked; otherwise the session keeps it.
func (e *Engine) Goal(ctx context.Context, who Principal, caller Caller, session, action string) (*Goal, error) {
	ctx, cancel := e.bounded(ctx, callTimeout)
	defer cancel()
	key := scoped{who, session}
	doc, err := e.existingSession(ctx, key)
	if err != nil {
		return nil, e.explain(err, "session")
	}
	settings := e.Settings()
	if route, agent, err := settings.choose(settings.RoutesFor(who, caller.Roles), &doc.Session, "", ""); err == nil && doc.upstreamSession(route.Name) != "" {
		if keeper, ok := route.Upstream.(GoalKeeper); ok {
			goal, err := keeper.Goal(ctx, &Turn{Principal: who, Caller: caller, Session: doc.Upstreams[route.Name], Agent: agent}, action)
			if err != nil && CodeOf(err) == "" {
				err = refuse(CodeUnavailable, "upstream %s: %s", route.Name, settings.mask(route, &caller).explain(err))
			}
			return goal, err
		}
	}
	if doc, err = e.changeSession(ctx, key, func(doc *sessionDoc) error { return doc.applyGoal(action) }); err != nil {
		return nil, e.explain(err, "session")
	}
	return doc.Goal, nil
}

func (s *sessionDoc) applyGoal(action string) error {
	switch {
	case action == "status" || s.Goal == nil:
		return errUnchanged
	case action == "clear":
		s.Goal = nil
	case action == "pause":
		s.Goal.Status = goalPaused
	case action == "resume":
		s.Goal.Status = goalActive
	default:
		return refuse(CodeInvalid, "%q is no goal action", action)
	}
	return nil
}
