package sqlstore

import (
	"context"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

const (
	lastPosition = `COALESCE((SELECT position FROM batches WHERE key = $1 ORDER BY follows DESC LIMIT 1), 0)`
	insertBatch  = `INSERT INTO batches (key, long_key, position, checksum, value, follows) `
	appendBatch  = insertBatch + `SELECT $1, $2, $3, $4, $5, CAST($6 AS BIGINT) WHERE ` + lastPosition + ` = $6`
	importBatch  = insertBatch + `VALUES ($1, $2, $3, $4, $5, ` + lastPosition + `)`
	readBatches  = `SELECT follows, position, checksum, value FROM batches WHERE key = $1 AND position > $2
		AND follows >= COALESCE((SELECT MAX(follows) FROM batches WHERE key = $1 AND follows <= $2), 0) ORDER BY follows LIMIT $3`

	// A log is read in pages, so that a slow reader holds no connection and little memory.
	pageBytes                  = 1 << 20
	firstPageRows, maxPageRows = 16, 512
)

// Append implements [core.Journal]. After an error other than
// [core.ErrConflict] the batch may be stored or not. Repeating the same call
// stores it once and returns its position.
func (s *Store) Append(ctx context.Context, log core.Key, batch []byte, after uint64) (uint64, error) {
	w := appendWrite(log, batch, after)
	if err := s.writer.submit(ctx, w); err != nil {
		return 0, backend.Failed("append to "+w.key, err)
	}
	return w.position, nil
}

func appendWrite(log core.Key, batch []byte, after uint64) *write {
	// Positions follow the clock, so that a log that was dropped and begun again does not repeat them.
	position := max(time.Now().UnixMicro(), signed(after)%(1<<62)+1+rand.Int64N(1000))
	row, sum := keyOf(log), checksum(batch)
	return &write{
		key: row.short, bytes: len(batch), conditional: true,
		change:   sql(appendBatch, row.short, row.long, position, sum, batch, signed(after)),
		derived:  func() []statement { return indexBatch(log, batch) },
		append:   appendID{row.short, after, len(batch), sum},
		position: uint64(position),
	}
}

// Drop implements [core.Journal].
func (s *Store) Drop(ctx context.Context, log core.Key) error {
	row := keyOf(log).short
	return backend.Failed("drop "+row, s.writer.submit(ctx, &write{
		key: row, change: sql(`DELETE FROM batches WHERE key = $1`, row),
		derived: func() []statement { return unindexLog(log) },
	}))
}

type storedBatch struct {
	follows, position int64
	value             []byte
}

var errGap = fmt.Errorf("%w: a batch is missing", core.ErrDamaged)

// Read implements [core.Journal]. It returns [core.ErrNotFound] if the log is dropped under it.
func (s *Store) Read(ctx context.Context, log core.Key, after uint64, visit func([]byte, uint64) bool) error {
	row, position := keyOf(log).short, signed(after)
	for rows, first := firstPageRows, true; ; first = false {
		page, size, more, err := s.readPage(ctx, row, position, rows)
		if err == nil && !first && (len(page) == 0 || page[0].follows != position) {
			err = core.ErrNotFound
		}
		if err != nil {
			return backend.Failed("read "+row, err)
		}
		for i, batch := range page {
			if batch.follows != position && (i > 0 || position == 0) {
				return backend.Failed("read "+row, errGap)
			}
			if position = batch.position; !visit(batch.value, uint64(position)) {
				return nil
			}
		}
		if !more {
			return nil
		}
		rows = min(1+pageBytes*len(page)/(size+1), maxPageRows)
	}
}

func (s *Store) readPage(ctx context.Context, key string, after int64, rows int) (page []storedBatch, size int, more bool, err error) {
	err = s.driver.query(ctx, sql(readBatches, key, after, int64(rows+1)), func(scan scanner) error {
		if more = len(page) == rows || size >= pageBytes; more {
			return errStop
		}
		var batch storedBatch
		var sum int64
		if err := scan(&batch.follows, &batch.position, &sum, &batch.value); err != nil {
			return err
		}
		page, size = append(page, batch), size+len(batch.value)
		return verifyChecksum(batch.value, sum)
	})
	if more {
		err = nil
	}
	return page, size, more, err
}
