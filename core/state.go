package core

import (
	"context"
	"encoding/json"
)

// State is what the agent and the page share, as the last run left it or the live one began with it. It may be nil.
func (c Conversation) State(ctx context.Context) (json.RawMessage, error) {
	ctx, cancel := c.engine.bounded(ctx, storeTimeout)
	defer cancel()
	session, err := c.engine.existingSession(ctx, c.key)
	if err != nil {
		return nil, c.engine.explain(err, "session")
	}
	if session.Active != "" {
		if run, err := c.engine.loadRun(ctx, scoped{c.key.Principal, session.Active}); err == nil && run.Request != nil {
			return run.stateAtStart(session), nil
		}
	}
	return session.State, nil
}
