package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"hash/fnv"
	"slices"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"

	"github.com/dragoman/dragoman/store/internal/backend"
)

// lockWait is how long a new process waits for the server to notice that the last one is gone.
const lockWait = 2 * time.Second

// applicationName marks a process's writing connection in pg_stat_activity.
func applicationName(replica string) string { return "dragoman " + replica }

// configure uses no startup parameter, which a connection pooler might refuse.
func (db *postgres) configure(ctx context.Context, conn *pgx.Conn, application string) error {
	if encoding := conn.PgConn().ParameterStatus("server_encoding"); encoding != "UTF8" && encoding != "SQL_ASCII" {
		return &pgconn.PgError{Severity: "ERROR", Code: "22021", Message: "the database's encoding is " + encoding + ", and must be UTF8"}
	}
	// The keepalives free the lock of a process whose host has vanished.
	_, err := conn.Exec(ctx, `SELECT set_config('search_path', $1, false), set_config('application_name', $2, false),
		set_config('tcp_keepalives_idle', '5', false), set_config('tcp_keepalives_interval', '2', false), set_config('tcp_keepalives_count', '3', false),
		set_config('jit', 'off', false)`,
		pgx.Identifier{db.options.Name}.Sanitize(), application)
	return err
}

// lockID names one of PostgreSQL's advisory locks.
func (db *postgres) lockID(name string) int64 {
	hash := fnv.New64a()
	hash.Write([]byte(db.options.Name + "\x00" + name))
	return int64(hash.Sum64())
}

func (db *postgres) connectFirst(ctx context.Context) error {
	var lockedSince time.Time
	return retry(ctx, func() (bool, error) {
		err := db.connect(ctx)
		if errors.Is(err, backend.ErrLocked) {
			lockedSince = cmp.Or(lockedSince, time.Now())
			return time.Since(lockedSince) < lockWait, err
		}
		return errors.Is(err, errUnreachable), err
	})
}

// connect replaces the writing connection. That connection holds the lock that
// replicas share and a lone process does not, so nobody writes without it.
func (db *postgres) connect(ctx context.Context) (err error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	if db.conn != nil {
		_ = db.conn.Close(ctx) // it is most likely broken
	}
	conn, err := pgx.ConnectConfig(ctx, db.pool.Config().ConnConfig)
	if err != nil {
		return postgresError(err)
	}
	db.conn = conn
	// While the last connection lingers on the server, it may yet commit.
	if lingering, err := db.disconnect(ctx, db.self); err != nil || lingering {
		return cmp.Or(err, fmt.Errorf("%w: the last connection has not ended yet", errUnreachable))
	}
	if err := db.configure(ctx, conn, applicationName(db.self)); err != nil {
		return postgresError(err)
	}
	lock, locked := `SELECT pg_try_advisory_lock($1)`, false
	if db.leases != nil {
		lock = `SELECT pg_try_advisory_lock_shared($1)`
	}
	if err := conn.QueryRow(ctx, lock, db.lockID("serve")).Scan(&locked); err != nil || !locked {
		return cmp.Or(postgresError(err), fmt.Errorf("it is %w; processes can share a database only if each has --cluster", backend.ErrLocked))
	}
	// A process that is frozen in a transaction must not keep its keys locked.
	_, err = conn.Exec(ctx, `SET idle_in_transaction_session_timeout = '4s'; SET default_transaction_isolation = 'read committed'`)
	return postgresError(err)
}

// disconnect ends a replica's writing connection, and tells whether it had one.
func (db *postgres) disconnect(ctx context.Context, replica string) (bool, error) {
	ended, err := db.conn.Exec(ctx, `SELECT pg_terminate_backend(pid) FROM pg_stat_activity
		WHERE application_name = $1 AND usename = session_user AND pid <> pg_backend_pid()`, applicationName(replica))
	return ended.RowsAffected() > 0, postgresError(err)
}

func (db *postgres) reconnect(ctx context.Context) (committed bool, err error) {
	if err := db.connect(ctx); err != nil {
		return false, err
	}
	db.pool.Reset()
	ctx, cancel := context.WithTimeout(ctx, attemptTime)
	defer cancel()
	err = db.conn.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM replicas WHERE name = $1 AND commits = $2)`, db.self, db.commits).Scan(&committed)
	return committed, postgresError(err)
}

func schemaVersion(ctx context.Context, q querier) (version int64, err error) {
	var tables int64
	err = queryRow(ctx, q, sql(`SELECT COUNT(*) FROM pg_tables WHERE schemaname = current_schema() AND tablename = 'migrations'`), &tables)
	if err == nil && tables > 0 {
		err = queryRow(ctx, q, sql(`SELECT COALESCE(MAX(version), 0) FROM migrations`), &version)
	}
	return version, err
}

var forPostgres = strings.NewReplacer(" BLOB ", " BYTEA ", " TEXT ", ` TEXT COLLATE "C" `, " WITHOUT ROWID", "")

// migrate is one transaction, for which the replicas that start together take turns.
func (db *postgres) migrate(ctx context.Context) error {
	return pgx.BeginFunc(ctx, db.conn, func(tx pgx.Tx) error {
		if _, err := tx.Exec(ctx, `SELECT pg_advisory_xact_lock($1)`, db.lockID("migrate")); err != nil {
			return err
		}
		var schemas int64 // one that exists needs no right to create it
		err := queryRow(ctx, pgQuerier{tx}, sql(`SELECT COUNT(*) FROM pg_namespace WHERE nspname = $1`, db.options.Name), &schemas)
		if err == nil && schemas == 0 {
			_, err = tx.Exec(ctx, `CREATE SCHEMA `+pgx.Identifier{db.options.Name}.Sanitize())
		}
		if err != nil {
			return fmt.Errorf("create the schema %s: %w", db.options.Name, err)
		}
		version, err := schemaVersion(ctx, pgQuerier{tx})
		if err != nil {
			return err
		}
		return migrate(version, db.options.Mode, func(version int, script string) error {
			_, err := tx.Exec(ctx, fmt.Sprintf(`CREATE TABLE IF NOT EXISTS migrations (version BIGINT PRIMARY KEY, applied TIMESTAMPTZ NOT NULL DEFAULT now());
				%s; INSERT INTO migrations (version) VALUES (%d)`, forPostgres.Replace(script), version))
			return err
		})
	})
}

// transact locks the keys first and in order, so that replicas cannot deadlock,
// and so that a log cannot be dropped between a look at its end and an append.
func (db *postgres) transact(ctx context.Context, t *transaction) error {
	// A transaction that has begun is finished even by a store that is closing.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), attemptTime+time.Duration(t.bytes/slowestBytes)*time.Second)
	defer cancel()
	locks := make([]int64, len(t.keys))
	for i, key := range t.keys {
		locks[i] = db.lockID(key)
	}
	slices.Sort(locks)
	db.commits++
	opening := []statement{sql(`BEGIN`), sql(`SELECT pg_advisory_xact_lock(id) FROM unnest(CAST($1 AS BIGINT[])) id`, locks)}
	changed, err := db.send(ctx, append(opening, t.first...))
	var second []statement
	if err == nil {
		second, err = t.then(changed[len(opening):])
	}
	if err == nil {
		_, err = db.send(ctx, append(second, db.countCommit(), sql(`COMMIT`)))
	}
	switch {
	case err == nil && t.erases:
		db.room.Set(nil) // until the next measurement
	case err != nil && !errors.Is(err, errUnreachable):
		if _, failure := db.conn.Exec(ctx, `ROLLBACK`); failure != nil {
			return fmt.Errorf("%w: %w", errUnreachable, err)
		}
	}
	return err
}

func (db *postgres) countCommit() statement {
	return sql(`INSERT INTO replicas (name, commits) VALUES ($1, $2) ON CONFLICT (name) DO UPDATE SET commits = $2`, db.self, db.commits)
}

// send runs statements in one round trip, and returns how many rows each changed.
func (db *postgres) send(ctx context.Context, statements []statement) ([]int64, error) {
	var batch pgx.Batch
	changed := make([]int64, len(statements))
	for i, s := range statements {
		batch.Queue(s.sql, s.args...).Exec(func(tag pgconn.CommandTag) error {
			changed[i] = tag.RowsAffected()
			return nil
		})
	}
	return changed, postgresError(db.conn.SendBatch(ctx, &batch).Close())
}

// upkeep renews the lease, which also shows that the database takes writes.
func (db *postgres) upkeep(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), attemptTime)
	defer cancel()
	db.commits++
	renewal := []statement{db.countCommit()}
	if db.leases == nil {
		renewal = append(renewal, sql(`DELETE FROM replicas WHERE name <> $1`, db.self))
	}
	if _, err := db.send(ctx, renewal); err != nil || db.leases == nil {
		return err
	}
	return db.leases.review(ctx)
}
