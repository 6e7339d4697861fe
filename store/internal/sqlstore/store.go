// Package sqlstore is the store in a SQL database: SQLite inside the process,
// or PostgreSQL. Documents and logs are its truth, and the tables that index
// them follow in the same transaction. docs/storage.md describes the tables.
package sqlstore

import (
	"cmp"
	"context"
	"errors"
	"strconv"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/base/defaults"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/bus"
)

// Options says where a [Store] keeps its data. One of File and URL is required.
type Options struct {
	// File is a SQLite database. Only [backend.Fill] creates it. The caller keeps other writers away.
	File string
	// SyncInterval is how often SQLite's writes are flushed to disk.
	SyncInterval time.Duration

	// URL is a PostgreSQL database.
	URL string
	// NATS, if it has a URL, connects the replicas that share that database. Without it there can be only one.
	NATS bus.Login
	// Name is the schema in PostgreSQL, and the start of the subjects in NATS.
	Name string

	Mode backend.Mode
	// MaxBytes is the size at which new turns are refused. 0 means no bound.
	MaxBytes int64
	Logger   zerolog.Logger

	// beat paces lease renewals and upkeep. 0 means one second.
	beat time.Duration
}

const (
	// concurrentReads is the number of connections for reading, of which concurrentSearches may be slow.
	concurrentReads    = 8
	concurrentSearches = 3
)

// Store is a journal with its index, and this process's place in its cluster.
type Store struct {
	*bus.Bus
	options  Options
	driver   driver
	writer   *writer
	searches chan struct{}
	// conn and leases are nil in a lone process.
	conn   *nats.Conn
	leases *leases

	life    context.Context // ends with Close
	end     context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once
}

// Open opens the database and applies the migrations that it lacks. It waits
// for a server that is not ready yet. ctx bounds only the opening.
func Open(ctx context.Context, options Options) (*Store, error) {
	options.beat = cmp.Or(options.beat, time.Second)
	s := &Store{options: options, searches: make(chan struct{}, concurrentSearches)}
	s.life, s.end = context.WithCancel(context.Background())
	s.Bus = bus.New(s.life, options.Logger)
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) start(ctx context.Context) (err error) {
	if s.options.URL == "" {
		db := newSQLite(s.options)
		s.driver, err = db, db.open()
	} else {
		err = s.startPostgres(ctx)
	}
	if err != nil {
		return err
	}
	s.writer = newWriter(s.life, s.driver, s.options)
	if s.options.Mode != backend.Inspect {
		s.workers.Go(s.writer.run)
	}
	if s.options.Mode == backend.Serve {
		s.workers.Go(s.keepPruning)
	}
	return nil
}

func (s *Store) startPostgres(ctx context.Context) (err error) {
	db := &postgres{options: s.options, self: s.Self()}
	if s.options.NATS.URL != "" {
		s.leases = newLeases(db, s.Meet)
		db.leases = s.leases
		if s.conn, err = s.Dial(ctx, s.options.NATS); err != nil {
			return err
		}
		if err := s.Join(s.conn, s.options.Name, overflow{s}); err != nil {
			return err
		}
	}
	s.driver = db
	if err = db.open(ctx); err == nil && s.options.MaxBytes > 0 && s.options.Mode == backend.Serve {
		db.measure(ctx)
		s.workers.Go(func() { db.keepMeasuring(s.life) })
	}
	return err
}

// keepPruning removes old usage, and the large messages of replicas that crashed.
func (s *Store) keepPruning() {
	for wait := time.Minute; clock.Sleep(s.life, wait); wait = time.Hour {
		if err := s.prune(s.life, time.Now()); err != nil && s.life.Err() == nil {
			s.options.Logger.Warn().Err(err).Msg("could not prune the store")
		}
	}
}

func (s *Store) prune(ctx context.Context, now time.Time) error {
	from, to := spell(core.Key{spaceTransit, ""}), spell(core.Key{spaceTransit, strconv.FormatInt(now.Add(-time.Hour).Unix(), 10)})
	return s.writer.apply(ctx, []statement{
		sql(`DELETE FROM usage WHERE finished_us < $1`, now.Add(-defaults.KeepUsage).UnixMicro()),
		sql(`DELETE FROM documents WHERE key >= $1 AND key < $2`, from, to),
	})
}

// Health implements [backend.Engine].
func (s *Store) Health() error {
	switch {
	case s.life.Err() != nil:
		return backend.ErrClosed
	case s.conn != nil && !s.conn.IsConnected():
		return bus.ErrDisconnected
	}
	return cmp.Or(s.writer.health.Err(), s.driver.full())
}

// Alive implements [core.Cluster].
func (s *Store) Alive(ctx context.Context, replica string) (bool, error) {
	switch {
	case s.life.Err() != nil:
		return false, backend.ErrClosed
	case replica == s.Self() || s.leases == nil:
		return replica == s.Self(), nil
	}
	alive, err := s.leases.alive(ctx, replica)
	return alive, backend.Failed("read a lease", err)
}

// Close gives up the lease and closes the database. Calls in progress fail. Closing again does nothing.
func (s *Store) Close() (err error) {
	s.closing.Do(func() {
		s.end()
		s.workers.Wait()
		if s.conn != nil {
			s.conn.Close()
		}
		if s.driver != nil {
			err = s.driver.close()
		}
	})
	return err
}

var (
	_ backend.Engine    = (*Store)(nil)
	_ core.SessionIndex = (*Store)(nil)
)
