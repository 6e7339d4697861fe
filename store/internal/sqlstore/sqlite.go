package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"

	"github.com/ncruces/go-sqlite3"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/search"
	"github.com/dragoman/dragoman/store/internal/backend"
)

const (
	pageSize = 4096
	// readerPragmas keep the cache small, since any commit empties it.
	readerPragmas = `PRAGMA query_only = ON; PRAGMA cache_size = -512`
	writerPragmas = `PRAGMA secure_delete = ON; PRAGMA temp_store = MEMORY; PRAGMA max_page_count = %d`
	servePragmas  = `PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL; PRAGMA cache_size = -2048;
		PRAGMA wal_autocheckpoint = %d; PRAGMA journal_size_limit = %d;`
	// A file that was not filled to the end is thrown away, so it needs no journal.
	fillPragmas = `PRAGMA page_size = 4096; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF; PRAGMA cache_size = -32768;`
)

// sqlite is the driver of a database file.
type sqlite struct {
	options Options
	readers sqliteReaders
	conn    *sqliteConn // for writing
	room    room
	wal     walState
}

func newSQLite(options Options) *sqlite {
	db := &sqlite{options: options}
	db.readers.slots, db.readers.dial = make(chan struct{}, concurrentReads), db.dialReader
	db.room.init(options)
	return db
}

func (db *sqlite) dialReader() (*sqliteConn, error) {
	// The right to write lets the last connection clear the write-ahead log away.
	conn, err := dialSQLite(db.options.File, sqlite3.OPEN_READWRITE, readerPragmas)
	if errors.Is(err, sqlite3.CANTOPEN) {
		return dialSQLite(db.options.File, sqlite3.OPEN_READONLY, readerPragmas)
	}
	return conn, err
}

func (db *sqlite) dialWriter() (*sqliteConn, error) {
	pragmas := fmt.Sprintf(servePragmas, db.room.walBytes/pageSize, db.room.walBytes)
	if db.options.Mode == backend.Fill {
		pragmas = fillPragmas
	}
	return dialSQLite(db.options.File, sqlite3.OPEN_READWRITE, pragmas+fmt.Sprintf(writerPragmas, maxPages))
}

func (db *sqlite) open() (err error) {
	if db.options.Mode == backend.Fill {
		return db.create()
	}
	if db.options.Mode == backend.Serve {
		db.room.makeRoomToStart()
	}
	version, err := db.version()
	if err != nil {
		return err
	}
	if err := migrate(version, backend.Inspect, nil); err != nil || db.options.Mode == backend.Inspect {
		return err // a newer format is refused before anything is written
	}
	if db.conn, err = db.dialWriter(); err != nil {
		return err
	}
	if err := migrate(version, backend.Serve, db.applyMigration); err != nil {
		return err
	}
	for _, suffix := range []string{"-wal", "-shm"} {
		_ = os.Chmod(db.options.File+suffix, 0o600) // as private as the database, where the file system has modes
	}
	db.wal.erased = true // a crash may have left deleted text in it
	if err := db.upkeep(context.Background()); err != nil {
		db.options.Logger.Warn().Err(err).Msg("could not reclaim the store's free space")
	}
	return nil
}

func (db *sqlite) create() (err error) {
	if err := os.WriteFile(db.options.File, nil, 0o600); err != nil {
		return sqliteError(err)
	}
	if db.conn, err = db.dialWriter(); err != nil {
		return err
	}
	if err := db.conn.EnableChecksums("main"); err != nil {
		return sqliteError(err)
	}
	return migrate(0, backend.Fill, db.applyMigration)
}

// version also refuses a file that is empty, or whose header no longer asks for checksums.
func (db *sqlite) version() (version int64, err error) {
	err = db.readers.with(context.Background(), func(c *sqliteConn) error {
		if version, err = c.pragma("user_version"); err != nil {
			return err
		}
		checked, err := c.FileControl("main", sqlite3.FCNTL_RESERVE_BYTES)
		if err == nil && (version == 0 || checked != checksumBytes) {
			return fmt.Errorf("%w: the file's header is not that of a dragoman database", core.ErrDamaged)
		}
		return sqliteError(err)
	})
	return version, err
}

func (db *sqlite) applyMigration(version int, script string) error {
	return sqliteError(db.conn.Exec(fmt.Sprintf("BEGIN IMMEDIATE; %s; PRAGMA user_version = %d; COMMIT", script, version)))
}

func (db *sqlite) query(ctx context.Context, s statement, visit func(scanner) error) error {
	return db.readers.with(ctx, func(c *sqliteConn) error { return c.query(ctx, s, visit) })
}

func (db *sqlite) snapshot(ctx context.Context, read func(querier) error) error {
	return db.readers.with(ctx, func(c *sqliteConn) error {
		if err := c.Exec("BEGIN"); err != nil {
			return sqliteError(err)
		}
		defer c.Exec("ROLLBACK") //nolint:errcheck // a connection that stays in a transaction is closed
		return read(c)
	})
}

func (db *sqlite) matches(column, parameter string) string {
	return "matches(" + column + ", " + parameter + ")"
}

func (db *sqlite) wordsArgument(words search.Words) any { return strings.Join(words, " ") }

func (db *sqlite) transact(_ context.Context, t *transaction) error {
	if db.options.Mode != backend.Serve {
		return db.commit(t)
	}
	err := db.commitIfItFits(t)
	if errors.Is(err, core.ErrStoreFull) {
		_ = db.checkpoint(sqlite3.CHECKPOINT_TRUNCATE) // frees the log's space if it can
		err = db.commitIfItFits(t)
	}
	switch {
	case !errors.Is(err, core.ErrStoreFull):
	case db.room.admit(t.growth()) != nil: // the reserve is not for so large a write
		db.room.health.Set(err)
	default:
		db.room.exhausted(err)
		_ = db.checkpoint(sqlite3.CHECKPOINT_TRUNCATE)
		err = db.commit(t)
	}
	if err == nil {
		db.committed(t)
	}
	return err
}

func (db *sqlite) commitIfItFits(t *transaction) error {
	if err := db.room.admit(t.growth()); err != nil {
		return err
	}
	return db.commit(t)
}

func (db *sqlite) commit(t *transaction) (err error) {
	c := db.conn
	defer func() {
		if !c.GetAutocommit() {
			err = errors.Join(err, c.Exec("ROLLBACK"))
		}
	}()
	if _, err := c.exec(sql("BEGIN IMMEDIATE")); err != nil {
		return err
	}
	changed := make([]int64, len(t.first))
	for i, s := range t.first {
		if changed[i], err = c.exec(s); err != nil {
			return err
		}
	}
	second, err := t.then(changed)
	if err != nil {
		return err
	}
	for _, s := range append(second, sql("COMMIT")) {
		if _, err := c.exec(s); err != nil {
			return err
		}
	}
	return nil
}

// reconnect is never needed: a file is not unreachable.
func (db *sqlite) reconnect(context.Context) (bool, error) { return false, nil }

func (db *sqlite) full() error { return db.room.health.Err() }

func (db *sqlite) verify(ctx context.Context) error {
	return db.query(ctx, sql("PRAGMA integrity_check(1)"), func(scan scanner) error {
		var verdict string
		if err := scan(&verdict); err != nil || verdict == "ok" {
			return err
		}
		return fmt.Errorf("%w: %s", core.ErrDamaged, strings.Join(strings.Fields(verdict), " "))
	})
}

// close leaves one file: the last connection moves the write-ahead log into it.
func (db *sqlite) close() error {
	err := db.readers.close()
	if db.conn != nil {
		err = errors.Join(err, db.conn.close())
	}
	return err
}
