package core

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// Branch copies the first keep messages of the finished turns, with their files,
// into a new session. A negative keep copies all, and an empty title the original's.
func (c Conversation) Branch(ctx context.Context, keep int, title string) (Session, error) {
	e := c.engine
	ctx, cancel := e.bounded(ctx, time.Minute)
	defer cancel()
	source, err := e.existingSession(ctx, c.key)
	if err != nil {
		return Session{}, e.explain(err, "session")
	}
	original, err := e.transcripts.whole(ctx, c.key, source)
	if err != nil {
		return Session{}, e.explain(err, "session")
	}
	messages := original.messages
	if keep >= 0 && keep < len(messages) {
		messages = messages[:keep]
	}
	branch := &sessionDoc{Expires: source.Expires, Session: Session{
		Title: cmp.Or(shortened(title, maxTitle), source.Title), Named: title != "" || source.Named, Agent: source.Agent, Upstream: source.Upstream,
	}}
	if len(messages) == len(original.messages) {
		branch.State = source.State
	}
	key := scoped{c.key.Principal, mintID("ses_")}
	if err := e.createSession(ctx, key, branch); err != nil {
		return Session{}, e.explain(err, "session")
	}
	if branch, err = c.copyTo(ctx, key, branch, messages); err != nil {
		_ = e.deleter.deleteSession(ctx, key, func(*sessionDoc) bool { return true }) // it expires otherwise
		return Session{}, e.explain(err, "session")
	}
	return branch.Session, nil
}

func (c Conversation) copyTo(ctx context.Context, key scoped, branch *sessionDoc, messages []event.Message) (*sessionDoc, error) {
	e := c.engine
	if len(messages) == 0 {
		return branch, nil
	}
	var copied []string
	for _, m := range messages {
		for _, file := range m.Files {
			if file.ID == "" || slices.Contains(copied, file.ID) {
				continue
			}
			if err := e.files.copy(ctx, e.Settings(), c.key, key, file.ID); err != nil {
				return nil, err
			}
			copied = append(copied, file.ID)
		}
	}
	stored, err := e.transcripts.append(ctx, key, branch, newTranscriptLog(branch).snapshot(branch), transcriptBatch{Messages: messages})
	if err != nil {
		return nil, err
	}
	return e.changeSession(ctx, key, func(s *sessionDoc) error {
		s.Transcript, s.Messages, s.Rewritten = stored.position, len(messages), true
		return nil
	})
}
