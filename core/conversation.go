package core

import (
	"context"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core/event"
)

func stale() *Error { return refuse(CodeStale, "the conversation has changed since it was read") }

func revisionOf(messages []event.Message) string { return event.Summary{Earlier: messages}.Revision() }

// Transcript is a session's finished turns.
type Transcript struct {
	Session
	// Messages must not be changed. Each has an id that is unique among them, and stays the same.
	Messages []event.Message
	// Revision changes whenever Messages do.
	Revision string
	// Runs are the ids of the turns, oldest first. The oldest may have expired, and any may have been taken back.
	Runs []string
	// Pending is the prompt of the active run, and Input the messages with which that run began.
	Pending string
	Input   []event.Message
}

// Has reports whether a finished turn or the active one has a message of that id.
func (t *Transcript) Has(id string) bool {
	named := func(m event.Message) bool { return m.ID == id }
	return slices.ContainsFunc(t.Input, named) || slices.ContainsFunc(t.Messages, named)
}

// Transcript reads a session's conversation.
func (e *Engine) Transcript(ctx context.Context, who Principal, id string) (Transcript, error) {
	t, _, err := e.readTranscript(ctx, scoped{who, id}, e.transcripts.whole)
	return t, err
}

type transcriptLoader func(context.Context, scoped, *sessionDoc) (conversation, error)

func (e *Engine) readTranscript(ctx context.Context, key scoped, load transcriptLoader) (Transcript, conversation, error) {
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	session, err := e.existingSession(ctx, key)
	if err != nil {
		return Transcript{}, conversation{}, e.explain(err, "session")
	}
	// The run is read first: once its request is gone, its turn is in the transcript.
	active := &runDoc{}
	if session.Active != "" {
		if run, err := e.loadRun(ctx, scoped{key.Principal, session.Active}); err == nil {
			active = run
		}
		if active.Request == nil {
			load = e.transcripts.reread
		}
	}
	c, err := load(ctx, key, session)
	if err != nil {
		return Transcript{}, conversation{}, e.explain(err, "session")
	}
	t := Transcript{Session: session.Session, Messages: c.messages, Revision: revisionOf(c.messages), Runs: c.runs}
	if active.Request != nil && c.turn.run != active.ID {
		t.Pending, t.Input = active.Request.Prompt, slices.Concat(active.imported(), active.own(nil))
	}
	return t, c, nil
}

// summary is the conversation as of a finished run's ending.
func (e *Engine) summary(ctx context.Context, info *RunInfo, turnOnly bool) (event.Summary, error) {
	session, err := e.loadSession(ctx, info.sessionKey())
	if err != nil {
		return event.Summary{}, err
	}
	return e.transcripts.summary(ctx, info.sessionKey(), session, info.ID, turnOnly)
}

// Conversation changes one session's conversation. After a change to its
// messages, an agent that keeps its own history gets a new session, and is told the earlier turns.
type Conversation struct {
	engine *Engine
	key    scoped
}

// Conversation looks nothing up: the methods of an unknown one fail with [CodeNotFound].
func (e *Engine) Conversation(who Principal, session string) Conversation {
	return Conversation{e, scoped{who, session}}
}

// SessionChange holds new values for a [Session]. What is nil stays as it is.
type SessionChange struct {
	// An empty Title lets the next turn give one.
	Title *string
	// Agent is the upstream or model of the next turn that names none.
	Agent            *string
	Pinned, Archived *bool
}

// Update renames, pins or archives the conversation, or chooses its agent.
func (c Conversation) Update(ctx context.Context, change SessionChange) (Session, error) {
	ctx, cancel := c.engine.bounded(ctx, storeTimeout)
	defer cancel()
	if change.Agent != nil {
		if err := checkID("agent", *change.Agent); err != nil {
			return Session{}, err
		}
	}
	settings := c.engine.Settings()
	doc, err := c.change(ctx, func(s *sessionDoc) error {
		if change.Title != nil {
			s.Title, s.Named = shortened(*change.Title, maxTitle), *change.Title != ""
		}
		if change.Agent != nil {
			s.Agent = *change.Agent
			// Whether a role opens that name to the user is for the next turn to find.
			if _, isUpstream := findRoute(settings.RoutesFor(c.key.Principal, nil), s.Agent); isUpstream || s.Agent == "" {
				s.Upstream = s.Agent
			}
		}
		if change.Pinned != nil {
			s.Pinned = *change.Pinned
		}
		if change.Archived != nil {
			s.Archived = *change.Archived
		}
		return nil
	})
	if err != nil {
		return Session{}, c.engine.explain(err, "session")
	}
	return doc.Session, nil
}

func (c Conversation) change(ctx context.Context, change func(*sessionDoc) error) (*sessionDoc, error) {
	return c.engine.changeSession(ctx, c.key, func(s *sessionDoc) error {
		if s.Deleting {
			return ErrNotFound
		}
		return change(s)
	})
}

// Truncate takes back all but the first keep messages; 0 clears the conversation.
// It fails with [CodeStale] if revision is neither empty nor the current one, and with [CodeBusy] during a run.
func (c Conversation) Truncate(ctx context.Context, keep int, revision string) error {
	if keep < 0 {
		return refuse(CodeInvalid, "the number of messages to keep must not be negative")
	}
	_, err := c.takeBack(ctx, func(messages []event.Message) (int, error) {
		if revision != "" && revision != revisionOf(messages) {
			return 0, stale()
		}
		return keep, nil
	})
	return err
}

// Undo takes back the last user message and all after it, and returns them. It returns none if there is no such message.
func (c Conversation) Undo(ctx context.Context) ([]event.Message, error) {
	return c.takeBack(ctx, func(messages []event.Message) (int, error) {
		if last := lastIndex(messages, isUsers); last >= 0 {
			return last, nil
		}
		return len(messages), nil
	})
}

// takeBack takes effect with one write to the session, so that no turn starts in the middle of it.
func (c Conversation) takeBack(ctx context.Context, choose func([]event.Message) (keep int, err error)) (removed []event.Message, err error) {
	ctx, cancel := c.engine.bounded(ctx, 2*storeTimeout)
	defer cancel()
	store := c.engine.transcripts
	var before conversation
	session, err := c.change(ctx, func(s *sessionDoc) (err error) {
		if removed = nil; s.Active != "" {
			return busy(s.Active)
		}
		if before, err = store.whole(ctx, c.key, s); err != nil {
			return err
		}
		keep, err := choose(before.messages)
		if err != nil {
			return err
		}
		if keep >= len(before.messages) {
			return errUnchanged
		}
		removed = before.messages[keep:]
		s.cut(keep)
		return nil
	})
	if err != nil || removed == nil {
		return nil, c.engine.explain(err, "session")
	}
	if err := store.storeCut(ctx, c.key, session); err != nil && !errors.Is(err, ErrConflict) {
		c.engine.storeFailed(err) // the next turn's batch makes up for it
	}
	return removed, nil
}

// cut takes back all but the first keep messages.
func (s *sessionDoc) cut(keep int) {
	if keep == 0 && s.Messages > 0 {
		s.State = nil
	}
	s.Cut, s.Messages, s.Rewritten = &keep, keep, true
}

// storeCut writes a session's cut to its transcript, for those who read only that, such as a search index.
func (s *transcriptStore) storeCut(ctx context.Context, key scoped, session *sessionDoc) error {
	c, err := s.catchUp(ctx, key, session, s.cached(key, session))
	if err == nil && c.turn.position <= session.Transcript {
		_, err = s.append(ctx, key, session, c, transcriptBatch{Keep: len(c.messages)})
	}
	return err
}
