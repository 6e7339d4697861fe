package core

import (
	"cmp"
	"context"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/search"
)

// maxQuery bounds [SessionFilter.Text], in bytes.
const maxQuery = 1000

// FindSessions lists or searches a user's sessions, newest first, without the hidden ones.
func (e *Engine) FindSessions(ctx context.Context, who Principal, query SessionQuery) (SessionPage, error) {
	after, err := parseCursor(query.Cursor)
	switch {
	case err != nil:
		return SessionPage{}, err
	case query.Limit < 0:
		return SessionPage{}, refuse(CodeInvalid, "the limit must not be negative")
	case len(query.Text) > maxQuery:
		return SessionPage{}, refuse(CodeInvalid, "the search text is longer than the limit of %d bytes", maxQuery)
	}
	ctx, cancel := e.bounded(ctx, 3*storeTimeout)
	defer cancel()
	find, limit := e.scanSessions, query.Limit
	if index, ok := e.journal.(SessionIndex); ok {
		find = index.FindSessions
	}
	if limit > 0 {
		limit = max(limit, limit+1) // one more tells whether a page follows
	}
	found, err := find(ctx, who, query.SessionFilter, after, limit)
	if err != nil {
		return SessionPage{}, e.explain(err, "session")
	}
	if query.Limit == 0 || len(found) <= query.Limit {
		return SessionPage{Sessions: found}, nil
	}
	return SessionPage{Sessions: found[:query.Limit], Next: found[query.Limit-1].place().cursor()}, nil
}

// Sessions lists all of a user's sessions, newest first, without the hidden ones.
func (e *Engine) Sessions(ctx context.Context, who Principal) (all []Session, err error) {
	page, err := e.FindSessions(ctx, who, SessionQuery{})
	for _, found := range page.Sessions {
		all = append(all, found.Session)
	}
	return all, err
}

func (s *Session) place() SessionPlace { return SessionPlace{s.Updated, s.ID} }

func (p SessionPlace) compare(other SessionPlace) int {
	return cmp.Or(cmp.Compare(other.Updated.UnixMicro(), p.Updated.UnixMicro()), cmp.Compare(p.ID, other.ID))
}

func (p SessionPlace) cursor() string {
	return base64.RawURLEncoding.EncodeToString(append(binary.BigEndian.AppendUint64(nil, uint64(p.Updated.UnixMicro())), p.ID...))
}

func parseCursor(cursor string) (SessionPlace, error) {
	if cursor == "" {
		return SessionPlace{}, nil
	}
	const timeBytes = 8
	data, err := base64.RawURLEncoding.DecodeString(cursor)
	if err != nil || len(data) <= timeBytes || data[0] != 0 || checkID("session", string(data[timeBytes:])) != nil {
		return SessionPlace{}, refuse(CodeInvalid, "the cursor is not one that a list of sessions gave")
	}
	return SessionPlace{time.UnixMicro(int64(binary.BigEndian.Uint64(data))), string(data[timeBytes:])}, nil
}

// scanSessions is [SessionIndex.FindSessions] for a journal with no index.
func (e *Engine) scanSessions(ctx context.Context, who Principal, filter SessionFilter, after SessionPlace, limit int) ([]FoundSession, error) {
	keys, err := e.journal.List(ctx, Key{spaceSession, who.Tenant, who.User})
	if err != nil {
		return nil, err
	}
	var docs []*sessionDoc
	for _, key := range keys {
		doc, err := e.existingSession(ctx, scopedAt(key))
		if err != nil && !errors.Is(err, ErrNotFound) {
			return nil, err
		}
		if err == nil && filter.accepts(&doc.Session) && (after.Updated.IsZero() || after.compare(doc.place()) < 0) {
			docs = append(docs, doc)
		}
	}
	slices.SortFunc(docs, func(a, b *sessionDoc) int { return a.place().compare(b.place()) })
	var found []FoundSession
	words := search.Parse(filter.Text)
	for _, doc := range docs {
		snippet, err := e.searchMessages(ctx, who, doc, words)
		if err != nil {
			return nil, err
		}
		if snippet != "" || words.Match(doc.Title) {
			if found = append(found, FoundSession{doc.Session, snippet}); len(found) == limit {
				break
			}
		}
	}
	return found, nil
}

// accepts applies all of the filter but its text.
func (f *SessionFilter) accepts(s *Session) bool {
	return s.Parent == "" &&
		(len(f.Agents) == 0 || slices.Contains(f.Agents, cmp.Or(s.Upstream, s.Agent))) &&
		(f.Archived == nil || *f.Archived == s.Archived) &&
		(f.Pinned == nil || *f.Pinned == s.Pinned) &&
		(!f.Used || s.Messages > 0 || s.Active != "")
}

func (e *Engine) searchMessages(ctx context.Context, who Principal, doc *sessionDoc, words search.Words) (snippet string, err error) {
	if len(words) == 0 {
		return "", nil
	}
	h, err := e.transcripts.whole(ctx, scoped{who, doc.ID}, doc)
	if err != nil {
		return "", err
	}
	for _, message := range h.messages {
		if (message.Role == event.RoleUser || message.Role == event.RoleAssistant) && words.Match(message.Text) {
			return words.Snippet(message.Text), nil
		}
	}
	return "", nil
}
