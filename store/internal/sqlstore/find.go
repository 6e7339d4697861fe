package sqlstore

import (
	"cmp"
	"context"
	"fmt"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/search"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/document"
)

// FindSessions implements [core.SessionIndex]. A search walks the user's
// sessions from the newest until the page is full.
func (s *Store) FindSessions(ctx context.Context, who core.Principal, filter core.SessionFilter, after core.SessionPlace, limit int) (found []core.FoundSession, err error) {
	words := search.Parse(filter.Text)
	if len(words) > 0 || limit == 0 {
		select {
		case s.searches <- struct{}{}:
			defer func() { <-s.searches }()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
	err = s.driver.query(ctx, s.sessionsQuery(who, filter, words, after, limit), func(scan scanner) error {
		var row rowKey
		var sum int64
		var value []byte
		var matched string
		if err := scan(&row.short, &row.long, &sum, &value, &matched); err != nil {
			return err
		}
		key, keyErr := row.parse()
		session, err := document.Decode[document.Session](value)
		if err = cmp.Or(keyErr, verifyChecksum(value, sum), err); err != nil {
			return fmt.Errorf("%s: %w", row.short, err)
		}
		session.ID = document.NameOf(key).ID
		found = append(found, core.FoundSession{Session: session.Session, Snippet: strings.Clone(words.Snippet(matched))})
		return nil
	})
	if err != nil {
		return nil, backend.Failed(fmt.Sprintf("list the sessions of %q in %q", who.User, who.Tenant), err)
	}
	return found, nil
}

func (s *Store) sessionsQuery(who core.Principal, filter core.SessionFilter, words search.Words, after core.SessionPlace, limit int) statement {
	var args []any
	bind := func(value any) string {
		args = append(args, value)
		return "$" + strconv.Itoa(len(args))
	}
	where := []string{"s.tenant = " + bind(name(who.Tenant)), "s.user_id = " + bind(name(who.User)), "s.listed"}
	if !after.Updated.IsZero() {
		where = append(where, fmt.Sprintf("s.updated_us <= %s AND (s.updated_us < %[1]s OR s.id > %s)", bind(after.Updated.UnixMicro()), bind(name(after.ID))))
	}
	if len(filter.Agents) > 0 {
		var agents []string
		for _, agent := range filter.Agents {
			agents = append(agents, bind(name(agent)))
		}
		where = append(where, "s.agent IN ("+strings.Join(agents, ", ")+")")
	}
	where = append(where, flagIs("s.archived", filter.Archived), flagIs("s.pinned", filter.Pinned))
	if filter.Used {
		where = append(where, "(s.messages > 0 OR s.active_run <> '')")
	}
	matched := "''"
	if len(words) > 0 {
		parameter := bind(s.driver.wordsArgument(words))
		matched = `(SELECT m.text FROM messages m WHERE m.tenant = s.tenant AND m.user_id = s.user_id AND m.session = s.id AND ` +
			s.driver.matches("m.text", parameter) + ` ORDER BY m.ordinal LIMIT 1)`
		where = append(where, "("+s.driver.matches("s.title", parameter)+" OR "+matched+" IS NOT NULL)")
	}
	text := `SELECT s.document, COALESCE(d.long_key, ''), COALESCE(d.checksum, 0), d.value, COALESCE(` + matched + `, '')
		FROM sessions s LEFT JOIN documents d ON d.key = s.document WHERE ` + strings.Join(where, " AND ") + ` ORDER BY s.updated_us DESC, s.id`
	if limit > 0 {
		text += " LIMIT " + bind(int64(limit))
	}
	return statement{text, args}
}

// flagIs has no parameter, because a partial index is chosen by the text of the query.
func flagIs(column string, want *bool) string {
	switch {
	case want == nil:
		return "TRUE"
	case *want:
		return column
	}
	return "NOT " + column
}
