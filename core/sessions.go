package core

import (
	"cmp"
	"context"
	"errors"
	"time"
	"unicode/utf8"

	"github.com/oklog/ulid/v2"

	"github.com/dragoman/dragoman/core/event"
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
	// Agent is the last choice of upstream or model, and Upstream the one that took the last turn.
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
	key, now := scoped{who, cmp.Or(id, mintID("ses_"))}, time.Now()
	doc := &sessionDoc{Session: Session{ID: key.id, Agent: agent, Created: now, Updated: now}}
	doc.Expires = now.Add(e.Settings().keepFor(who.Tenant, StateCancelled))
	err := e.mark(ctx, expiryKey(doc.Expires, spaceSession, key))
	if err == nil {
		_, err = e.put(ctx, key.key(spaceSession), doc, 0)
	}
	if errors.Is(err, ErrConflict) {
		return Session{}, refuse(CodeExists, "the session exists")
	}
	return doc.Session, e.explain(err, "session")
}

func (e *Engine) existingSession(ctx context.Context, key scoped) (*sessionDoc, error) {
	if checkID("session", key.id) != nil {
		return nil, ErrNotFound
	}
	doc, err := e.loadSession(ctx, key)
	if err == nil && (!doc.exists() || doc.Deleting) {
		err = ErrNotFound
	}
	return doc, err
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

// Transcript is a session's finished turns.
type Transcript struct {
	Session
	Messages []event.Message
	// Runs are the ids of the turns, oldest first. The oldest may have expired.
	Runs []string
	// Pending is the prompt of the active run.
	Pending string
}

// Transcript reads a session's conversation.
func (e *Engine) Transcript(ctx context.Context, who Principal, id string) (Transcript, error) {
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	doc, err := e.existingSession(ctx, scoped{who, id})
	if err != nil {
		return Transcript{}, e.explain(err, "session")
	}
	h, err := e.loadHistory(ctx, scoped{who, id}, doc, true)
	if err != nil {
		return Transcript{}, e.explain(err, "session")
	}
	result := Transcript{Session: doc.Session, Messages: h.messages()}
	for _, turn := range h.turns {
		result.Runs = append(result.Runs, turn.Run)
	}
	if doc.Active != "" {
		if active, err := e.loadRun(ctx, scoped{who, doc.Active}); err == nil && active.Request != nil {
			result.Pending = active.Request.Prompt
		}
	}
	return result, nil
}

// changeSession updates a session that must exist.
func (e *Engine) changeSession(ctx context.Context, key scoped, change func(*sessionDoc) error) (*sessionDoc, error) {
	if checkID("session", key.id) != nil {
		return nil, ErrNotFound
	}
	return e.updateSession(ctx, key, func(doc *sessionDoc) error {
		if !doc.exists() {
			return ErrNotFound
		}
		return change(doc)
	})
}

// RenameSession sets a session's title.
func (e *Engine) RenameSession(ctx context.Context, who Principal, id, title string) (Session, error) {
	ctx, cancel := e.bounded(ctx, storeTimeout)
	defer cancel()
	doc, err := e.changeSession(ctx, scoped{who, id}, func(doc *sessionDoc) error {
		doc.Title, doc.Named = shortened(title, maxTitle), true
		return nil
	})
	if err != nil {
		return Session{}, e.explain(err, "session")
	}
	return doc.Session, nil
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
