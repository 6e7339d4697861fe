package core

import (
	"context"
	"slices"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// isNewTo reports whether an upstream's own session, if it has one, does not hold the conversation as it is now.
func (s *sessionDoc) isNewTo(upstream string) bool {
	if s.KnownTo == "" { // no agent has answered yet, or the session is of format 1
		return s.Rewritten || len(s.Upstreams) > 0 && s.Upstreams[upstream] == ""
	}
	return s.Rewritten || s.KnownTo != upstream
}

// upstreamSession is an upstream's own id of the conversation, or "" if it needs a new one.
func (s *sessionDoc) upstreamSession(upstream string) string {
	if s.isNewTo(upstream) {
		return ""
	}
	return s.Upstreams[upstream]
}

// recap tells an agent that keeps its own history what its session lacks. A
// hidden run goes to the parent's session instead if the agent has such modes.
func (e *Engine) recap(ctx context.Context, doc *runDoc, session *sessionDoc, turn *Turn, route Route) error {
	traits := route.Upstream.Traits()
	if doc.Parent != "" {
		parent, err := e.loadSession(ctx, scoped{doc.Principal, doc.Parent})
		if err != nil {
			return err
		}
		if known := parent.upstreamSession(route.Name); traits.Modes && known != "" {
			turn.Session = known
			return nil
		}
		turn.Mode = ""
	} else if !session.isNewTo(route.Name) {
		return nil
	}
	earlier, err := e.transcripts.earlier(ctx, doc, session)
	turn.Prompt = quoted(earlier, turn.Prompt, traits.PromptLimit)
	return err
}

// knownIDs is the ids that a run's messages and calls must not take.
func (s *transcriptStore) knownIDs(ctx context.Context, doc *runDoc, session *sessionDoc) (normalize.Earlier, error) {
	if len(doc.Request.History) > 0 {
		return normalize.Earlier{Messages: doc.Request.History}, nil
	}
	c, err := s.outline(ctx, doc.sessionKey(), session)
	if err != nil {
		return normalize.Earlier{}, err
	}
	return normalize.Earlier{Known: c.log.known, Messages: doc.imported()}, nil
}

// earlier is the conversation that a run follows, as an agent gets it.
func (s *transcriptStore) earlier(ctx context.Context, doc *runDoc, session *sessionDoc) ([]event.Message, error) {
	if len(doc.Request.History) > 0 {
		return forAgents(doc.Request.History), nil
	}
	c, err := s.whole(ctx, doc.sessionKey(), session)
	return forAgents(slices.Concat(c.messages, doc.imported())), err
}

func isForAgents(m event.Message) bool { return m.Role != event.RoleError && !m.Refused }

// forAgents leaves out errors, refused messages and the files that agents made.
func forAgents(messages []event.Message) []event.Message {
	kept := make([]event.Message, 0, len(messages))
	for _, m := range messages {
		if m.Role == event.RoleAssistant && len(m.Files) > 0 && m.Files[0].Item != nil {
			m.Files = nil
		}
		if isForAgents(m) {
			kept = append(kept, m)
		}
	}
	return kept
}

// appendTurn adds a turn's messages. A result goes right behind its call, though a failed turn may lie between them.
func appendTurn(earlier, own []event.Message) []event.Message {
	for _, m := range own {
		at := len(earlier)
		if m.Role == event.RoleTool {
			if call := lastIndex(earlier, makes(m.CallID)); call >= 0 {
				for at = call + 1; at < len(earlier) && earlier[at].Role == event.RoleTool; {
					at++
				}
			}
		}
		earlier = slices.Insert(earlier, at, m)
	}
	return earlier
}
