// Package jetstream is the store on NATS JetStream: an existing cluster, or a
// folder of format 1 that is to be read. docs/storage.md describes its streams.
package jetstream

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/bus"
)

// Options says where a [Store] keeps its data.
type Options struct {
	bus.Login
	// Dir, in place of a login, is the folder of a server to run inside the process.
	Dir  string
	Mode backend.Mode
	// Replicas is the number of copies of each stream that Open creates. 0 means
	// 3, or 1 on a server that belongs to no cluster.
	Replicas int
	// Prefix keeps deployments that share a NATS account apart.
	Prefix string
	// MaxBytes bounds each of the two data streams, when Open creates them. 0 means no bound.
	MaxBytes int64
	Logger   zerolog.Logger

	// beat paces lease renewals and health probes. 0 means one second.
	beat time.Duration
}

const (
	// concurrentReads keeps the replies in flight, of up to batchBytes each,
	// below the 64 MB at which NATS drops a client as too slow.
	concurrentReads = 32
	// doubtsKept bounds the logs whose failed Append is remembered.
	doubtsKept = 1 << 16
)

// Store is a journal and this process's place in its cluster.
type Store struct {
	*bus.Bus
	options          Options
	self             string
	meta, docs, logs stream
	conn             *nats.Conn
	embedded         *embedded // nil in a cluster

	writes   atomic.Uint64 // numbers the write ids
	readers  chan struct{}
	doubts   *lru.Cache[string, doubt]
	health   health
	renewals renewals

	life    context.Context // ends with Close
	end     context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once
}

// Open joins the cluster, and creates the streams that are missing. It waits for
// a cluster that is not ready yet. ctx bounds only the opening.
func Open(ctx context.Context, options Options) (*Store, error) {
	options.beat = cmp.Or(options.beat, time.Second)
	s := &Store{
		options: options,
		meta:    newStream(options.Prefix, "meta"),
		docs:    newStream(options.Prefix, "docs"),
		logs:    newStream(options.Prefix, "logs"),
		readers: make(chan struct{}, concurrentReads),
		health:  health{Health: backend.Health{Log: options.Logger}, doubted: make(chan struct{}, 1)},
	}
	s.doubts, _ = lru.New[string, doubt](doubtsKept) // fails only for a size below 1
	s.life, s.end = context.WithCancel(context.Background())
	s.Bus = bus.New(s.life, options.Logger)
	s.self = s.Self()
	start := s.start
	if options.Dir != "" && options.Mode == backend.Inspect {
		start = s.startVerified
	}
	if err := start(ctx); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

func (s *Store) start(ctx context.Context) (err error) {
	dial := []nats.Option{
		nats.DisconnectErrHandler(func(_ *nats.Conn, err error) {
			if err != nil {
				s.health.fail(fmt.Errorf("%w: %w", bus.ErrDisconnected, err))
			}
		}),
		nats.ReconnectHandler(func(*nats.Conn) { s.health.doubt() }),
	}
	if s.options.Dir != "" {
		if s.embedded, err = startEmbedded(s.options); err != nil {
			return err
		}
		dial = []nats.Option{nats.InProcessServer(s.embedded), nats.Timeout(backend.Patience), nats.PingInterval(time.Hour)}
	}
	if s.conn, err = s.Dial(ctx, s.options.Login, dial...); err != nil {
		return err
	}
	if err := s.prepare(ctx); err != nil || s.options.Mode != backend.Serve {
		return err
	}
	if err := s.join(ctx); err != nil {
		return err
	}
	s.workers.Go(s.keepLease)
	s.workers.Go(s.watchHealth)
	s.workers.Go(s.keepSweeping)
	return nil
}

// Close gives up the lease and disconnects. Calls in progress fail. Closing again does nothing.
func (s *Store) Close() error {
	s.closing.Do(func() {
		s.end()
		s.workers.Wait()
		if s.conn != nil {
			s.leave()
			s.conn.Close()
		}
		if s.embedded != nil {
			s.embedded.stop()
		}
	})
	return nil
}

// newWriteID names one write among all that any process ever makes.
func (s *Store) newWriteID() string {
	return s.self + strconv.FormatUint(s.writes.Add(1), 36)
}

var _ backend.Engine = (*Store)(nil)
