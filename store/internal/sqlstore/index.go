package sqlstore

import (
	"cmp"
	"math"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/store/internal/document"
)

// This file derives the tables sessions, runs, messages and usage. A value that
// cannot be decoded still gets its row, so that a list reports it as damaged.

const (
	upsertSession = `INSERT INTO sessions (tenant, user_id, id, document, title, agent, listed, pinned, archived, messages, active_run, created_us, updated_us)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT (tenant, user_id, id) DO UPDATE
		SET title = $5, agent = $6, listed = $7, pinned = $8, archived = $9, messages = $10, active_run = $11, created_us = $12, updated_us = $13
		WHERE (sessions.title, sessions.agent, sessions.listed, sessions.pinned, sessions.archived, sessions.messages, sessions.active_run,
			sessions.created_us, sessions.updated_us) <> ($5, $6, $7, $8, $9, $10, $11, $12, $13)`
	upsertRun = `INSERT INTO runs (tenant, user_id, id, session, upstream, dialect, mode, state, code, reason, created_us, finished_us, expires_us)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9, $10, $11, $12, $13) ON CONFLICT (tenant, user_id, id) DO UPDATE
		SET session = $4, upstream = $5, dialect = $6, mode = $7, state = $8, code = $9, reason = $10, created_us = $11, finished_us = $12, expires_us = $13`
	upsertUsage = `INSERT INTO usage (tenant, user_id, finished_us, run, upstream, input, output, cost)
		VALUES ($1, $2, $3, $4, $5, $6, $7, $8) ON CONFLICT (tenant, user_id, finished_us, run) DO UPDATE SET input = $6, output = $7, cost = $8`
	insertMessage = `INSERT INTO messages (tenant, user_id, session, ordinal, id, run, role, time_us, text) VALUES ($1, $2, $3, $4, $5, $6, $7, $8, $9)`
	trimMessages  = `DELETE FROM messages WHERE tenant = $1 AND user_id = $2 AND session = $3 AND ordinal >= $4`
)

// owned is a statement whose first parameters are a tenant, a user and an id.
func owned(text string, of document.Name, more ...any) statement {
	return sql(text, append([]any{name(of.Tenant), name(of.User), name(of.ID)}, more...)...)
}

// microseconds is NULL for no time.
func microseconds(t time.Time) any {
	if t.IsZero() || t.Unix() == 0 {
		return nil
	}
	return t.UnixMicro()
}

func indexDocument(key core.Key, value []byte) []statement {
	switch of := document.NameOf(key); of.Space {
	case document.SpaceSession:
		s, _ := document.Decode[document.Session](value)
		return []statement{owned(upsertSession, of, keyOf(key).short, readable(s.Title), name(cmp.Or(s.Upstream, s.Agent)), s.Parent == "" && !s.Deleting,
			s.Pinned, s.Archived, int64(s.Messages), name(s.Active), s.Created.UnixMicro(), s.Updated.UnixMicro())}
	case document.SpaceRun:
		run, _ := document.Decode[document.Run](value)
		return indexRun(of, &run)
	}
	return nil
}

func indexRun(of document.Name, run *document.Run) []statement {
	if run.AliasOf != "" {
		return nil
	}
	derived := []statement{owned(upsertRun, of, name(run.Session), name(run.Upstream), name(run.Dialect), name(run.Mode), name(string(run.State)),
		readable(run.Code), readable(run.Reason), run.Created.UnixMicro(), microseconds(run.Finished), microseconds(run.Expires))}
	if !run.State.Ended() {
		return derived
	}
	used := usageRow{of.Tenant, of.User, run.Finished.UnixMicro(), of.ID, run.Upstream, run.Usage.Input, run.Usage.Output, run.Usage.Cost}
	return append(derived, used.upsert())
}

// usageRow is a row of the table usage. Its JSON is that of the document which the core keeps in a store with no such table.
type usageRow struct {
	Tenant   string  `json:"tenant"`
	User     string  `json:"user"`
	Finished int64   `json:"finished_us"`
	Run      string  `json:"run"`
	Upstream string  `json:"upstream"`
	Input    int64   `json:"input"`
	Output   int64   `json:"output"`
	Cost     float64 `json:"cost"`
}

func (u *usageRow) upsert() statement {
	return sql(upsertUsage, name(u.Tenant), name(u.User), u.Finished, name(u.Run), name(u.Upstream), u.Input, u.Output, u.Cost)
}

func unindexDocument(key core.Key) []statement {
	switch of := document.NameOf(key); of.Space {
	case document.SpaceSession:
		return []statement{owned(`DELETE FROM sessions WHERE tenant = $1 AND user_id = $2 AND id = $3`, of)}
	case document.SpaceRun:
		return []statement{owned(`DELETE FROM runs WHERE tenant = $1 AND user_id = $2 AND id = $3`, of)}
	}
	return nil
}

func indexBatch(log core.Key, batch []byte) []statement {
	of := document.NameOf(log)
	if of.Space != document.SpaceTranscript {
		return nil
	}
	turn, err := document.Decode[document.Turn](batch)
	if err != nil {
		return nil
	}
	derived := []statement{owned(trimMessages, of, turn.Keep)}
	for i, message := range turn.Messages {
		if message.Role != event.RoleUser && message.Role != event.RoleAssistant {
			message.Text = "" // tool results are large, and are not searched
		}
		derived = append(derived, owned(insertMessage, of, turn.Keep+int64(i), name(message.ID), name(turn.Run), name(message.Role),
			microseconds(time.UnixMilli(message.Time)), readable(message.Text)))
	}
	return derived
}

func unindexLog(log core.Key) []statement {
	if of := document.NameOf(log); of.Space == document.SpaceTranscript {
		return []statement{owned(trimMessages, of, int64(math.MinInt64))}
	}
	return nil
}
