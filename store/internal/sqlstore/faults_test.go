package sqlstore

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"net"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/testkit/pgtest"
	"github.com/dragoman/dragoman/internal/testkit/slow"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/bus"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

// cutter relays connections to PostgreSQL, and can cut one at its next COMMIT.
type cutter struct {
	url string
	// before loses the request, and after only the reply. While down, no connection is accepted.
	before, after, down atomic.Bool
}

func newCutter(t *testing.T, database string) *cutter {
	address, err := url.Parse(database)
	must(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	// With no named statements, the word COMMIT crosses the wire each time.
	c := &cutter{url: strings.Replace(database, address.Host, listener.Addr().String(), 1) + "&default_query_exec_mode=exec"}
	var relays sync.WaitGroup
	t.Cleanup(func() { listener.Close(); relays.Wait() })
	relays.Go(func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			relays.Go(func() { c.relay(client, address.Host) })
		}
	})
	return c
}

func (c *cutter) relay(client net.Conn, address string) {
	defer client.Close()
	upstream, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	var deaf atomic.Bool
	var replies sync.WaitGroup
	defer replies.Wait()
	defer upstream.Close()
	replies.Go(func() {
		defer client.Close()
		for data := make([]byte, 64<<10); ; {
			n, err := upstream.Read(data)
			if err != nil || deaf.Load() {
				return
			}
			_, _ = client.Write(data[:n])
		}
	})
	for data := make([]byte, 64<<10); !c.down.Load() || c.after.Load(); {
		n, err := client.Read(data)
		commits := bytes.Contains(data[:n], []byte("COMMIT"))
		if err != nil || commits && c.before.Swap(false) {
			return
		}
		deaf.Store(commits && c.after.Swap(false))
		if _, _ = upstream.Write(data[:n]); deaf.Load() {
			replies.Wait() // for the reply, which is lost
			return
		}
	}
}

func startNATS(t *testing.T) bus.Login {
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, NoSigs: true, NoLog: true})
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(storetest.Hang) {
		t.Fatal("the NATS server did not start")
	}
	return bus.Login{URL: s.ClientURL()}
}

func TestAWriteIsAppliedOnceThoughItsCommitIsCut(t *testing.T) {
	t.Parallel()
	database, nats, ctx, key := pgtest.Start(t), startNATS(t), testContext(t), core.Key{"key"}
	link := newCutter(t, database.URL)
	s, witness := open(t, Options{URL: link.url, NATS: nats, beat: time.Second}), open(t, Options{URL: database.URL, NATS: nats, beat: storetest.Hang})
	position := appendAll(t, s, key, 0, []byte("0"))
	for i, cut := range []*atomic.Bool{&link.before, &link.after} {
		cut.Store(true)
		if position = appendAll(t, s, key, position, fmt.Append(nil, i+1)); cut.Load() {
			t.Fatal("no commit was cut")
		}
	}
	wantLog(t, witness, key, 0, storetest.Numbered(3)...)

	// unheard starts a write that is committed, but whose store cannot learn so until finish.
	unheard := func(write func() error, stored func() bool) (finish func() error) {
		link.after.Store(true)
		link.down.Store(true)
		result := make(chan error, 1)
		go func() { result <- write() }()
		eventually(t, "the write", stored)
		return func() error { link.down.Store(false); return <-result }
	}

	// A Put is recognised although it has been replaced, and is not applied again.
	finish := unheard(
		func() error { _, err := s.Put(ctx, key, []byte("mine"), core.AnyRevision); return err },
		func() bool { _, _, err := witness.Get(ctx, key); return err == nil })
	theirs := put(t, witness, key, []byte("theirs"), core.AnyRevision)
	must(t, finish())
	storetest.WantDocument(t, s, key, []byte("theirs"), theirs)

	// So is an Append that the caller gave up and repeats, but only once and with the same bytes.
	abandoned, cancel := context.WithCancel(ctx)
	gaveUp := make(chan struct{})
	finish = unheard(
		func() error {
			defer close(gaveUp)
			_, err := s.Append(abandoned, key, []byte("3"), position)
			return err
		},
		func() bool { return len(column(t, witness, sql(`SELECT key FROM batches`))) == 4 })
	cancel()
	<-gaveUp
	wantError(t, finish(), context.Canceled)
	_, err := s.Append(ctx, key, []byte("x"), position)
	wantError(t, err, core.ErrConflict)
	if repeated := appendAll(t, s, key, position, []byte("3")); repeated != wantLog(t, witness, key, 0, storetest.Numbered(4)...) {
		t.Fatalf("the repeat returned the wrong position %d", repeated)
	}
	_, err = s.Append(ctx, key, []byte("3"), position)
	wantError(t, err, core.ErrConflict)
}

func TestWritersGoOnThroughACrash(t *testing.T) {
	slow.Only(t)
	t.Parallel()
	database, nats, ctx := pgtest.Start(t), startNATS(t), testContext(t)
	options := Options{URL: database.URL, NATS: nats}
	stores := []*Store{open(t, options), open(t, options)}
	var rounds atomic.Int64
	var stopped atomic.Bool
	var writers sync.WaitGroup
	counts := make([]int, 8)
	for i := range counts {
		writers.Go(func() {
			s, key := stores[i%2], core.Key{strconv.Itoa(i)}
			var position, revision uint64
			var err error
			for last := false; !last && err == nil; counts[i]++ {
				last = stopped.Load()
				if position, err = s.Append(ctx, key, fmt.Append(nil, counts[i]), position); err == nil {
					revision, err = s.Put(ctx, key, nil, revision)
				}
				rounds.Add(1)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	eventually(t, "writes", func() bool { return rounds.Load() > 50 })
	database.Crash()
	eventually(t, "the outage to show", func() bool { return stores[0].Health() != nil })
	database.Restart(t)
	stopped.Store(true)
	writers.Wait()
	for i, count := range counts {
		wantLog(t, stores[0], core.Key{strconv.Itoa(i)}, 0, storetest.Numbered(count)...)
	}
	must(t, errors.Join(stores[0].Health(), stores[1].Health()))
}

func TestLeases(t *testing.T) {
	t.Parallel()
	database, nats, ctx := pgtest.Start(t), startNATS(t), testContext(t)
	idle := Options{URL: database.URL, NATS: nats, beat: storetest.Hang}
	judge, closed, frozen := open(t, idle), open(t, idle), open(t, idle)
	alive := func(s *Store) bool {
		is, err := judge.Alive(ctx, s.Self())
		must(t, err)
		return is
	}
	if !alive(closed) {
		t.Fatal("a new replica is not alive")
	}
	if must(t, closed.Close()); alive(closed) {
		t.Fatal("a closed replica is alive")
	}
	_, err := Open(ctx, Options{URL: database.URL, Name: "dragoman"})
	wantError(t, err, backend.ErrLocked)

	// The writers are idle, so the test may use their connections.
	db := frozen.driver.(*postgres)
	_, err = db.conn.Exec(ctx, `SELECT pg_advisory_lock($1)`, db.lockID("/key"))
	must(t, err)
	for renewal := range backend.LeaseBeats + 1 {
		if !alive(frozen) {
			t.Fatalf("dead after %d renewals of the judge's", renewal)
		}
		must(t, judge.driver.upkeep(ctx))
	}
	if alive(frozen) {
		t.Fatal("alive without renewing")
	}
	put(t, judge, core.Key{"key"}, nil, 0) // which the frozen one had locked
	if put(t, frozen, core.Key{"other"}, nil, 0); !alive(frozen) {
		t.Fatal("dead although it writes again")
	}
}

func TestOneWritesFailureStaysItsOwn(t *testing.T) {
	onBoth(t, func(t *testing.T, options Options) {
		options.beat = storetest.Hang
		s := open(t, options)
		create := func(key string) *write {
			return &write{change: sql(insertDocument, key, "", int64(1), int64(0), []byte{}), derived: func() []statement { return nil }, done: make(chan error, 1)}
		}
		group := []*write{create("/a"), create("/a"), create("/b")}
		s.writer.commit(group)
		if first, second, third := <-group[0].done, <-group[1].done, <-group[2].done; first != nil || second == nil || third != nil {
			t.Fatalf("the writes gave %v, %v and %v", first, second, third)
		}
		storetest.WantDocument(t, s, core.Key{"b"}, nil, 1)
	})
}

func TestChangedRowsAreDamage(t *testing.T) {
	onBoth(t, func(t *testing.T, options Options) {
		s, ctx, all := open(t, options), testContext(t), func([]byte, uint64) bool { return true }
		put(t, s, core.Key{"session", "", "", "s"}, []byte("{}"), 0)
		appendAll(t, s, core.Key{"log"}, appendAll(t, s, core.Key{"log"}, 0, nil), []byte("lost"), nil)
		must(t, s.writer.apply(ctx, []statement{sql(`UPDATE documents SET value = $1`, []byte("{ }")), sql(`DELETE FROM batches WHERE value = $1`, []byte("lost"))}))
		_, _, err := s.Get(ctx, core.Key{"session", "", "", "s"})
		wantError(t, err, core.ErrDamaged)
		_, err = s.FindSessions(ctx, core.Principal{}, core.SessionFilter{}, core.SessionPlace{}, 0)
		wantError(t, err, core.ErrDamaged)
		wantError(t, s.Read(ctx, core.Key{"log"}, 0, all), core.ErrDamaged)

		appendAll(t, s, core.Key{"long"}, 0, storetest.Numbered(firstPageRows+1)...)
		wantError(t, s.Read(ctx, core.Key{"long"}, 0, func([]byte, uint64) bool { return s.Drop(ctx, core.Key{"long"}) == nil }), core.ErrNotFound)
	})
}

func TestANewerSchemaIsRefused(t *testing.T) {
	onBoth(t, func(t *testing.T, options Options) {
		s, later := open(t, options), `INSERT INTO migrations (version) VALUES (99)`
		if options.File != "" {
			later = `PRAGMA user_version = 99`
		}
		must(t, errors.Join(s.writer.apply(testContext(t), []statement{sql(later)}), s.Close()))
		_, err := Open(testContext(t), s.options)
		wantError(t, err, backend.ErrNewerFormat)
	})
}

func TestPostgresKeepsItsLimit(t *testing.T) {
	t.Parallel()
	s, log := open(t, Options{URL: pgtest.Start(t).URL, MaxBytes: 1 << 20}), core.Key{"log"}
	must(t, s.Health())
	appendAll(t, s, log, 0, storetest.Noise(1, 1<<20))
	eventually(t, "the store to be full", func() bool { return errors.Is(s.Health(), core.ErrStoreFull) })
	must(t, s.Drop(testContext(t), log))
	eventually(t, "room", func() bool { return s.Health() == nil })
}
