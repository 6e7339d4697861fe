package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/disk"
)

const (
	// eraseEvery keeps a run of deletions from flushing the disk for each. The rest wait for the next beat.
	eraseEvery = 100 * time.Millisecond
	// readersWait is how long a checkpoint, and so every write, waits for readers.
	readersWait = 20 * time.Millisecond
	// shrinkPages is how many free pages go back to the disk at once.
	shrinkPages = 1024
)

// walState is what the write-ahead log holds that the database file does not.
type walState struct {
	dirty bool
	// spent is true if its file has been taken in, but not emptied.
	spent bool
	// growth is about what the database file will need to take it in.
	growth int64
	// erased is true if it may hold the text of a deleted conversation.
	erased             bool
	flushed, lastErase time.Time
}

// committed follows each transaction.
func (db *sqlite) committed(t *transaction) {
	db.wal.dirty, db.wal.erased, db.wal.growth = true, db.wal.erased || t.erases, db.wal.growth+t.growth()
	switch {
	case t.erases && (db.full() != nil || time.Since(db.wal.lastErase) >= eraseEvery):
		_ = db.reclaim() // the next beat tries again, and reports
		db.wal.lastErase = time.Now()
	case !db.room.covers(db.wal.growth), db.room.held == 0:
		_ = db.reclaim()
	case db.room.limit > 0 && db.full() == nil:
		if used, _, err := db.size(); err == nil && used >= db.room.limit {
			db.room.review(used)
		}
	}
}

func (db *sqlite) upkeep(context.Context) error {
	if db.options.Mode != backend.Serve {
		return nil
	}
	if db.conn.bloated {
		fresh, err := db.dialWriter()
		if err != nil {
			return err
		}
		_ = db.conn.close() // it has no transaction, and is not the last connection
		db.conn = fresh
	}
	if err := db.reclaim(); !errors.Is(err, core.ErrStoreFull) {
		return err
	}
	return nil // room says so, and deleting must go on
}

// reclaim gives free pages back, empties the write-ahead log when that is due, and reviews the room that is left.
func (db *sqlite) reclaim() error {
	used, free, err := db.size()
	if err == nil && free > 0 && (db.full() != nil || free > max(used/4, shrinkPages*pageSize)) {
		err = sqliteError(db.conn.Exec(fmt.Sprintf("PRAGMA incremental_vacuum(%d)", min(shrinkPages, db.room.walBytes/pageSize/4))))
		db.wal.dirty = true
	}
	due := time.Since(db.wal.flushed) >= db.options.SyncInterval-db.options.beat/2
	switch {
	case db.wal.erased, db.wal.spent && !db.wal.dirty, db.wal.dirty && (db.full() != nil || db.room.tight()):
		err = errors.Join(err, db.checkpoint(sqlite3.CHECKPOINT_TRUNCATE))
	case db.wal.dirty && (due || !db.room.covers(db.wal.growth)): // overwriting a file costs less than growing it again
		err = errors.Join(err, db.checkpoint(sqlite3.CHECKPOINT_RESTART))
	}
	if errors.Is(err, core.ErrStoreFull) {
		db.room.exhausted(err)
		if err = db.checkpoint(sqlite3.CHECKPOINT_TRUNCATE); err != nil {
			return err
		}
	}
	db.room.review(used) // which takes the reserve back before anyone else takes its space
	return err
}

// checkpoint moves the write-ahead log into the database file, and flushes that.
func (db *sqlite) checkpoint(mode sqlite3.CheckpointMode) error {
	_ = db.conn.BusyTimeout(readersWait) // cannot fail on an open connection
	_, _, err := db.conn.WALCheckpoint("main", mode)
	_ = db.conn.BusyTimeout(busyWait)
	switch {
	case err == nil:
		db.wal.spent = mode != sqlite3.CHECKPOINT_TRUNCATE
		db.wal.dirty, db.wal.erased = false, db.wal.erased && db.wal.spent
	case errors.Is(err, sqlite3.BUSY): // a long read, such as a backup, still needs the log
		err = disk.Sync(db.options.File + "-wal")
	}
	db.wal.flushed, db.wal.growth = time.Now(), 0 // or each commit would wait for that reader
	return sqliteError(err)
}

// size is the bytes of the pages that hold data, and of those that wait to be used again.
func (db *sqlite) size() (used, free int64, err error) {
	pages, err := db.conn.pragma("page_count")
	if err == nil {
		free, err = db.conn.pragma("freelist_count")
	}
	return (pages - free) * pageSize, free * pageSize, err
}
