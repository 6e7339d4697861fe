package core

import (
	"cmp"
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/oklog/ulid/v2"
)

// Session describes a conversation.
type Session struct {
	ID    string `json:"-"`
	Title string `json:"title,omitempty"`
	// Named is true once a user has set the title, which an agent then leaves alone.
	Named bool `json:"named,omitempty"`
	// Pinned and Archived are the user's marks.
	Pinned   bool `json:"pinned,omitempty"`
	Archived bool `json:"archived,omitempty"`
	// Agent is the last choice of upstream or model, and Upstream the one that was given the last turn.
	Agent    string    `json:"agent,omitempty"`
	Upstream string    `json:"upstream,omitempty"`
	Created  time.Time `json:"created"`
	Updated  time.Time `json:"updated"`
	// Parent is set on a hidden session.
	Parent   string `json:"parent,omitempty"`
	Messages int    `json:"messages,omitempty"`
	// Active is the live run, and Queue the runs that wait behind it.
	Active string   `json:"active,omitempty"`
	Queue  []string `json:"queue,omitempty"`
	// Last is the run that ended last.
	Last string `json:"last,omitempty"`
	Goal *Goal  `json:"goal,omitempty"`
}

// maxID bounds the ids that clients choose.
const maxID = 256

func checkID(what, id string) error {
	if len(id) > maxID || !utf8.ValidString(id) {
		return refuse(CodeInvalid, "the %s id must be valid UTF-8 of at most %d bytes", what, maxID)
	}
	return nil
}

func mintID(prefix string) string { return prefix + ulid.Make().String() }

// CreateSession makes an empty session. An empty id is minted.
func (e *Engine) CreateSession(ctx context.Context, who Principal, id, agent string) (Session, error) {
	if err := checkID("session", id); err != nil {
		return Session{}, err
	}
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	doc := &sessionDoc{Session: Session{Agent: agent}}
	if err := e.createSession(ctx, scoped{who, cmp.Or(id, mintID("ses_"))}, doc); err != nil {
		return Session{}, e.explain(err, "session")
	}
	return doc.Session, nil
}

func (e *Engine) createSession(ctx context.Context, key scoped, doc *sessionDoc) error {
	settings, now := e.Settings(), time.Now()
	doc.ID, doc.Created, doc.Updated = key.id, now, now
	if least := now.Add(settings.keepFor(key.Tenant, StateCancelled)); least.After(doc.Expires) {
		doc.Expires = least
	}
	if err := e.countSession(ctx, key, settings); err != nil {
		return err
	}
	err := e.mark(ctx, expiryKey(doc.Expires, spaceSession, key))
	if err == nil {
		_, err = e.put(ctx, key.key(spaceSession), doc, 0)
	}
	if err != nil {
		e.sessions.release(key.Principal, nil)
	}
	if errors.Is(err, ErrConflict) {
		return refuse(CodeExists, "the session exists")
	}
	return err
}

// countSession takes room for one more of a user's sessions.
func (e *Engine) countSession(ctx context.Context, key scoped, settings *Settings) error {
	allowed, err := e.sessions.take(ctx, key.Principal, nil, int64(settings.SessionsPerUser))
	if err == nil && !allowed {
		return refuse(CodeRateLimit, "you are at the limit sessions_per_user of %d conversations; deleting some makes room", settings.SessionsPerUser).retryAfter(time.Minute)
	}
	return err
}

// Session looks a session up.
func (e *Engine) Session(ctx context.Context, who Principal, id string) (Session, error) {
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	doc, err := e.existingSession(ctx, scoped{who, id})
	if err != nil {
		return Session{}, e.explain(err, "session")
	}
	return doc.Session, nil
}

// RenameSession sets a session's title.
func (e *Engine) RenameSession(ctx context.Context, who Principal, id, title string) (Session, error) {
	return e.Conversation(who, id).Update(ctx, SessionChange{Title: &title})
}

const maxTitle = 200

func shortened(text string, runes int) string {
	for i := range text {
		if runes--; runes < 0 {
			return text[:i]
		}
	}
	return text
}
