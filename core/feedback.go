package core

import (
	"context"
	"errors"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
)

// Feedback is what a user thinks of a turn.
type Feedback struct {
	// Reaction is the client's own word, such as ok or not_ok.
	Reaction string    `json:"reaction"`
	Text     string    `json:"text,omitempty"`
	Time     time.Time `json:"time"`
}

// maxFeedback bounds a comment, and maxReaction a reaction, in characters.
const maxFeedback, maxReaction = 4000, 64

// Rate sets the feedback on a run, or clears it if reaction is empty.
func (c Conversation) Rate(ctx context.Context, run, reaction, text string) error {
	if utf8.RuneCountInString(text) > maxFeedback || utf8.RuneCountInString(reaction) > maxReaction {
		return refuse(CodeInvalid, "feedback is limited to %d characters, and its reaction to %d", maxFeedback, maxReaction)
	}
	e := c.engine
	ctx, cancel := e.bounded(ctx, 2*storeTimeout)
	defer cancel()
	session, err := e.existingSession(ctx, c.key)
	if err != nil {
		return e.explain(err, "session")
	}
	stored, err := e.transcripts.outline(ctx, c.key, session)
	if err != nil {
		return e.explain(err, "session")
	}
	if run == "" || run != session.Active && !slices.ContainsFunc(stored.messages, func(m event.Message) bool { return m.Run == run }) {
		return refuse(CodeNotFound, "turn not found")
	}
	for err = ErrConflict; errors.Is(err, ErrConflict); {
		var all map[string]Feedback
		var revision uint64
		if all, revision, err = c.feedback(ctx); err != nil {
			break
		}
		if all[run] = (Feedback{reaction, text, time.Now()}); reaction == "" {
			delete(all, run)
		}
		_, err = e.put(ctx, c.key.key(spaceFeedback), all, revision)
	}
	return e.explain(err, "session")
}

// Feedback returns the feedback on the conversation's turns, by run.
func (c Conversation) Feedback(ctx context.Context) (all map[string]Feedback, err error) {
	ctx, cancel := c.engine.bounded(ctx, storeTimeout)
	defer cancel()
	if _, err = c.engine.existingSession(ctx, c.key); err == nil {
		all, _, err = c.feedback(ctx)
	}
	return all, c.engine.explain(err, "session")
}

func (c Conversation) feedback(ctx context.Context) (map[string]Feedback, uint64, error) {
	all := map[string]Feedback{}
	revision, err := c.engine.get(ctx, c.key.key(spaceFeedback), &all)
	if errors.Is(err, ErrNotFound) {
		err = nil
	}
	return all, revision, err
}
