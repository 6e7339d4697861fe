package sqlstore

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"strconv"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// spaceUsage holds, in an export, the usage of runs that are gone: the only rows that no document implies.
const spaceUsage = "usage"

// Count implements [backend.Engine].
func (s *Store) Count(ctx context.Context) (count int64, err error) {
	err = queryRow(ctx, s.driver, sql(`SELECT (SELECT COUNT(*) FROM documents) + (SELECT COUNT(*) FROM batches)`), &count)
	return count, err
}

// Verify implements [backend.Engine].
func (s *Store) Verify(ctx context.Context) error { return s.driver.verify(ctx) }

// Export implements [backend.Engine].
func (s *Store) Export(ctx context.Context, visit func(backend.Entry) error) error {
	return s.driver.snapshot(ctx, func(q querier) error {
		for _, entries := range []string{
			`SELECT key, long_key, 0, 0, checksum, value FROM documents ORDER BY key`,
			`SELECT key, long_key, follows, position, checksum, value FROM batches ORDER BY key, follows`,
		} {
			if err := exportEntries(ctx, q, entries, visit); err != nil {
				return err
			}
		}
		return exportUsage(ctx, q, visit)
	})
}

func exportEntries(ctx context.Context, q querier, entries string, visit func(backend.Entry) error) error {
	var lastKey string
	var lastPosition int64
	return q.query(ctx, sql(entries), func(scan scanner) error {
		var row rowKey
		var batch storedBatch
		var sum int64
		if err := scan(&row.short, &row.long, &batch.follows, &batch.position, &sum, &batch.value); err != nil {
			return err
		}
		key, err := row.parse()
		if row.short != lastKey {
			lastKey, lastPosition = row.short, 0
		}
		if batch.follows != lastPosition {
			err = errGap
		}
		if err = cmp.Or(err, verifyChecksum(batch.value, sum)); err != nil {
			return fmt.Errorf("%s: %w", row.short, err)
		}
		lastPosition = batch.position
		return visit(backend.Entry{Key: key, Value: batch.value, Position: uint64(batch.position)})
	})
}

func exportUsage(ctx context.Context, q querier, visit func(backend.Entry) error) error {
	const orphans = `SELECT tenant, user_id, finished_us, run, upstream, input, output, cost FROM usage u WHERE NOT EXISTS
		(SELECT 1 FROM runs r WHERE r.tenant = u.tenant AND r.user_id = u.user_id AND r.id = u.run AND r.finished_us = u.finished_us)`
	return q.query(ctx, sql(orphans), func(scan scanner) error {
		var u usageRow
		if err := scan(&u.Tenant, &u.User, &u.Finished, &u.Run, &u.Upstream, &u.Input, &u.Output, &u.Cost); err != nil {
			return err
		}
		unname(&u.Tenant, &u.User, &u.Run, &u.Upstream)
		value, err := json.Marshal(u)
		if err != nil {
			return err
		}
		return visit(backend.Entry{Key: core.Key{spaceUsage, u.Tenant, u.User, u.Run, strconv.FormatInt(u.Finished, 10)}, Value: value})
	})
}

// Import implements [backend.Engine], in one transaction. Batches keep their positions.
func (s *Store) Import(ctx context.Context, entries []backend.Entry) error {
	var statements []statement
	for _, entry := range entries {
		var used usageRow
		switch row := keyOf(entry.Key); {
		case entry.Position != 0:
			statements = append(statements, sql(importBatch, row.short, row.long, signed(entry.Position), checksum(entry.Value), entry.Value))
			statements = append(statements, indexBatch(entry.Key, entry.Value)...)
		case len(entry.Key) > 0 && entry.Key[0] == spaceUsage && json.Unmarshal(entry.Value, &used) == nil:
			statements = append(statements, used.upsert())
		default:
			statements = append(statements, sql(insertDocument, row.short, row.long, newRevision(), checksum(entry.Value), entry.Value))
			statements = append(statements, indexDocument(entry.Key, entry.Value)...)
		}
	}
	if len(statements) == 0 {
		return nil
	}
	return backend.Failed("import", s.writer.apply(ctx, statements))
}
