package core

import (
	"context"
	"time"
)

// SessionIndex is a [Journal] that finds sessions without reading them all.
// With any other journal, [Engine.FindSessions] gives the same results slowly.
type SessionIndex interface {
	// FindSessions returns up to limit of a user's sessions that pass the filter
	// and come after a place, in the order of [SessionPlace]. A limit of 0 means
	// all. Hidden sessions, and those being deleted, are left out.
	FindSessions(ctx context.Context, who Principal, filter SessionFilter, after SessionPlace, limit int) ([]FoundSession, error)
}

// SessionFilter selects sessions. The zero value selects all.
type SessionFilter struct {
	// Text holds words that must all occur in the title, or all in one message
	// of the user or the assistant. Case is ignored, and part of a word will do.
	Text string
	// Agents, if there are any, holds the accepted values of [Session.Upstream],
	// or of [Session.Agent] for a session that has none.
	Agents []string
	// Archived and Pinned, if set, are the values that those fields must have.
	Archived, Pinned *bool
	// Used leaves out the sessions that have neither a message nor a live run.
	Used bool
}

// SessionPlace is a session's place in a list: the latest Updated comes first,
// counted in microseconds, and then the least ID. The zero value precedes all.
type SessionPlace struct {
	Updated time.Time
	ID      string
}

// FoundSession is a session that passed a [SessionFilter].
type FoundSession struct {
	Session
	// Snippet is a line from the first message that matches the filter's Text,
	// and empty if none does.
	Snippet string
}

// SessionQuery asks for a page of sessions.
type SessionQuery struct {
	SessionFilter
	// Cursor is the last page's Next, or empty for the first page.
	Cursor string
	// Limit is the most sessions on the page. 0 means all.
	Limit int
}

// SessionPage is part of a list of sessions.
type SessionPage struct {
	Sessions []FoundSession
	// Next is the cursor of the next page, and empty on the last.
	Next string
}
