package sqlstore

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/puddle/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/base/search"
	"github.com/dragoman/dragoman/store/internal/backend"
)

const (
	// attemptTime bounds one attempt at connecting, or at a small transaction.
	attemptTime = 5 * time.Second
	// slowestBytes is the rate for each second of which a large transaction gets more time.
	slowestBytes = 1 << 20
	retryEvery   = 100 * time.Millisecond
)

// postgres is the driver of a PostgreSQL database: a pool for reading, and one connection for writing.
type postgres struct {
	options Options
	self    string
	pool    *pgxpool.Pool
	conn    *pgx.Conn
	// commits numbers this process's attempts at a transaction.
	commits int64
	leases  *leases // nil in a lone process
	room    backend.Health
}

func (db *postgres) open(ctx context.Context) error {
	config, err := pgxpool.ParseConfig(db.options.URL)
	if err != nil { // its text might show a password
		return errors.New("the database URL is malformed, or names a file that cannot be read")
	}
	if !strings.Contains(db.options.URL, "pool_max_conns") {
		config.MaxConns = concurrentReads
	}
	config.ConnConfig.ConnectTimeout = cmp.Or(config.ConnConfig.ConnectTimeout, attemptTime)
	config.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error { return db.configure(ctx, conn, "dragoman") }
	db.room.Log = db.options.Logger
	if db.pool, err = pgxpool.NewWithConfig(context.WithoutCancel(ctx), config); err != nil {
		return err
	}
	if db.options.Mode == backend.Inspect {
		version, err := schemaVersion(ctx, db)
		if err != nil {
			return err
		}
		return migrate(version, backend.Inspect, nil)
	}
	if err := db.connectFirst(ctx); err != nil {
		return err
	}
	if err := db.migrate(ctx); err != nil {
		return err
	}
	return db.upkeep(ctx)
}

// retry repeats attempt while the database is unreachable.
func retry(ctx context.Context, attempt func() (again bool, err error)) error {
	ctx, cancel := backend.Patiently(ctx)
	defer cancel()
	for {
		if again, err := attempt(); !again {
			return err
		} else if !clock.Sleep(ctx, retryEvery) {
			return fmt.Errorf("%w (last attempt: %w)", ctx.Err(), err)
		}
	}
}

func (db *postgres) query(ctx context.Context, s statement, visit func(scanner) error) error {
	return retry(ctx, func() (bool, error) {
		begun := false
		err := pgQuerier{db.pool}.query(ctx, s, func(scan scanner) error {
			begun = true
			return visit(scan)
		})
		return !begun && errors.Is(err, errUnreachable), err
	})
}

type pgQuerier struct {
	source interface {
		Query(ctx context.Context, sql string, args ...any) (pgx.Rows, error)
	}
}

func (q pgQuerier) query(ctx context.Context, s statement, visit func(scanner) error) error {
	rows, err := q.source.Query(ctx, s.sql, s.args...)
	if err != nil {
		return postgresError(err)
	}
	defer rows.Close()
	for rows.Next() {
		if err := visit(rows.Scan); err != nil {
			return err
		}
	}
	return postgresError(rows.Err())
}

func (db *postgres) snapshot(ctx context.Context, read func(querier) error) error {
	tx, err := db.pool.BeginTx(ctx, pgx.TxOptions{IsoLevel: pgx.RepeatableRead, AccessMode: pgx.ReadOnly})
	if err != nil {
		return postgresError(err)
	}
	defer tx.Rollback(ctx) //nolint:errcheck // it wrote nothing
	return read(pgQuerier{tx})
}

func (db *postgres) matches(column, parameter string) string {
	return column + " ~ ALL(CAST(" + parameter + " AS TEXT[]))"
}

// wordsArgument spells out the cases of each letter, which would otherwise depend on the server's locale.
func (db *postgres) wordsArgument(words search.Words) any {
	patterns := make([]string, len(words))
	for i, word := range words {
		for _, r := range word {
			cases := search.Cases(r)
			for j := range cases {
				cases[j] = regexp.QuoteMeta(cases[j])
			}
			patterns[i] += "(?:" + strings.Join(cases, "|") + ")"
		}
	}
	return patterns
}

func (db *postgres) full() error { return db.room.Err() }

// verify leaves pages and indexes to PostgreSQL, and finds rows that someone has removed from a derived table.
func (db *postgres) verify(ctx context.Context) error {
	const unlisted = `SELECT key FROM documents d WHERE key >= '/session/' AND key < '/session0'
		AND NOT EXISTS (SELECT 1 FROM sessions s WHERE s.document = d.key) LIMIT 1`
	var key string
	err := queryRow(ctx, db, sql(unlisted), &key)
	if err == nil {
		return fmt.Errorf("%w: the table sessions lacks %s", core.ErrDamaged, key)
	} else if errors.Is(err, core.ErrNotFound) {
		return nil
	}
	return err
}

func (db *postgres) keepMeasuring(ctx context.Context) {
	for wait := db.options.beat; clock.Sleep(ctx, wait); {
		began := time.Now()
		db.measure(ctx)
		wait = max(db.options.beat, 20*time.Since(began))
	}
}

// measure compares the store with its limit. Files do not shrink when rows are
// deleted, so once they are past the limit it adds up the values themselves.
func (db *postgres) measure(ctx context.Context) {
	const files = `SELECT CAST(SUM(pg_total_relation_size(oid)) AS BIGINT) FROM pg_class
		WHERE relkind = 'r' AND relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())`
	const values = `SELECT (SELECT COALESCE(SUM(octet_length(key) + octet_length(value)), 0) FROM documents)
		+ (SELECT COALESCE(SUM(octet_length(key) + octet_length(value)), 0) FROM batches)
		+ (SELECT COALESCE(SUM(octet_length(text)), 0) FROM messages)`
	for _, size := range []string{files, values} {
		var bytes int64
		if queryRow(ctx, db, sql(size), &bytes) != nil {
			return // the writer reports an outage
		}
		if bytes < db.options.MaxBytes {
			db.room.Set(nil)
			return
		}
	}
	db.room.Set(errAtLimit(db.options.MaxBytes))
}

func (db *postgres) close() error {
	if db.conn != nil {
		ctx, cancel := context.WithTimeout(context.Background(), time.Second)
		defer cancel()
		_, _ = db.conn.Exec(ctx, `DELETE FROM replicas WHERE name = $1`, db.self) // the lease runs out otherwise
		_ = db.conn.Close(ctx)                                                    // the server notices in any case
	}
	if db.pool != nil {
		db.pool.Close()
	}
	return nil
}

// postgresError sorts a failure by what the caller can do about it.
func postgresError(err error) error {
	refusal, answered := errors.AsType[*pgconn.PgError](err)
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	switch {
	case err == nil, untrusted:
		return err
	case errors.Is(err, puddle.ErrClosedPool):
		return backend.ErrClosed
	case !answered:
	case refusal.Code == "53100": // disk_full
		return fmt.Errorf("%w: %w", core.ErrStoreFull, err)
	case refusal.Code == "XX001", refusal.Code == "XX002": // data_corrupted, index_corrupted
		return fmt.Errorf("%w: %w", core.ErrDamaged, err)
	case !slices.ContainsFunc(passingCodes, func(code string) bool { return strings.HasPrefix(refusal.Code, code) }):
		return err
	}
	return fmt.Errorf("%w: %w", errUnreachable, err)
}

// passingCodes start the SQLSTATEs of a lost connection, a shutdown or start, a
// deadlock, too many connections, a demoted primary and an idle transaction.
var passingCodes = []string{"08", "57P", "40", "53300", "25006", "25P03"}
