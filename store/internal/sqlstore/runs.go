package sqlstore

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// conditions builds a WHERE clause with its arguments.
type conditions struct {
	terms []string
	args  []any
}

// add takes a term with a %s for each value.
func (c *conditions) add(term string, values ...any) {
	parameters := make([]any, len(values))
	for i, value := range values {
		c.args = append(c.args, value)
		parameters[i] = "$" + strconv.Itoa(len(c.args))
	}
	c.terms = append(c.terms, fmt.Sprintf(term, parameters...))
}

func (c *conditions) String() string { return strings.Join(c.terms, " AND ") }

func within(scope core.RunScope) *conditions {
	where := &conditions{terms: []string{"TRUE"}}
	for _, column := range [][2]string{{"tenant", scope.Tenant}, {"user_id", scope.User}, {"upstream", scope.Upstream}} {
		if column[1] != "" {
			where.add(column[0]+" = %s", name(column[1]))
		}
	}
	return where
}

// slowly runs a query that may read much, and leaves most connections to the turns.
func (s *Store) slowly(ctx context.Context, query statement, visit func(scanner) error) error {
	select {
	case s.searches <- struct{}{}:
		defer func() { <-s.searches }()
		return s.driver.query(ctx, query, visit)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// FindRuns implements [core.RunIndex].
func (s *Store) FindRuns(ctx context.Context, filter core.RunFilter, after core.RunPlace, limit int) (found []core.FoundRun, err error) {
	err = s.slowly(ctx, runsQuery(filter, after, limit), func(scan scanner) error {
		var run core.FoundRun
		var state string
		var created, finished int64
		if err := scan(&run.Tenant, &run.User, &run.ID, &run.Session, &run.Upstream, &run.Dialect, &state, &run.Code, &run.Reason, &created, &finished); err != nil {
			return err
		}
		unname(&run.Tenant, &run.User, &run.ID, &run.Session, &run.Upstream, &run.Dialect)
		if run.State, run.Created = core.State(state), time.UnixMicro(created); finished != 0 {
			run.Finished = time.UnixMicro(finished)
		}
		found = append(found, run)
		return nil
	})
	return found, backend.Failed("list runs", err)
}

func runsQuery(filter core.RunFilter, after core.RunPlace, limit int) statement {
	where := within(filter.RunScope)
	if filter.Failed {
		where.add("state = 'error'")
	} else {
		where.add(`finished_us IS NULL AND EXISTS
			(SELECT 1 FROM sessions s WHERE s.tenant = r.tenant AND s.user_id = r.user_id AND s.id = r.session AND s.active_run = r.id)`)
	}
	if after.ID != "" {
		where.add("created_us <= %s AND (created_us < %[1]s OR (tenant, user_id, id) < (%s, %s, %s))",
			after.Created.UnixMicro(), name(after.Tenant), name(after.User), name(after.ID))
	}
	text := `SELECT tenant, user_id, id, session, upstream, dialect, state, code, reason, created_us, COALESCE(finished_us, 0)
		FROM runs r WHERE ` + where.String() + ` ORDER BY created_us DESC, tenant DESC, user_id DESC, id DESC`
	if limit > 0 {
		text += " LIMIT " + strconv.Itoa(limit)
	}
	return statement{text, where.args}
}

// SumUsage implements [core.RunIndex].
func (s *Store) SumUsage(ctx context.Context, query core.UsageQuery) (sums []core.UsageSum, err error) {
	read := s.slowly
	if query.Tenant != "" && query.User != "" { // which each turn may ask, and the primary key answers
		read = s.driver.query
	}
	err = read(ctx, usageQuery(query), func(scan scanner) error {
		var sum core.UsageSum
		var periods int64
		if err := scan(&sum.Tenant, &sum.User, &sum.Upstream, &periods, &sum.Runs, &sum.Input, &sum.Output, &sum.Cost); err != nil {
			return err
		}
		if unname(&sum.Tenant, &sum.User, &sum.Upstream); query.By.Period() > 0 {
			sum.Start = time.UnixMicro(periods * query.By.Period().Microseconds()).UTC()
		}
		sums = append(sums, sum)
		return nil
	})
	return sums, backend.Failed("sum the usage", err)
}

func usageQuery(query core.UsageQuery) statement {
	where := within(query.RunScope)
	if !query.From.IsZero() {
		where.add("finished_us >= %s", query.From.UnixMicro())
	}
	if !query.To.IsZero() {
		where.add("finished_us < %s", query.To.UnixMicro())
	}
	var columns, group string
	switch query.By {
	case core.ByTenant:
		columns, group = "tenant, '', '', 0", "tenant"
	case core.ByUser:
		columns, group = "tenant, user_id, '', 0", "tenant, user_id"
	case core.ByUpstream:
		columns, group = "'', '', upstream, 0", "upstream"
	default:
		group = fmt.Sprint("finished_us / ", query.By.Period().Microseconds())
		columns = "'', '', '', " + group
	}
	return statement{`SELECT ` + columns + `, COUNT(*), CAST(SUM(input) AS BIGINT), CAST(SUM(output) AS BIGINT), SUM(cost)
		FROM usage WHERE ` + where.String() + ` GROUP BY ` + group, where.args}
}

var _ core.RunIndex = (*Store)(nil)
