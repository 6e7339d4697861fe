// Package jetstream implements [core.Journal] and [core.Cluster] on NATS
// JetStream, embedded in the process or as an existing cluster. The stored
// format is described in docs/storage.md.
package jetstream

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/tls"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"github.com/nats-io/nats.go"
	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/hub"
)

// Options says where a [Store] keeps its data. One of Dir and URL is required.
type Options struct {
	// Dir is the embedded server's folder, created if missing. URL overrides it.
	Dir string
	// URL names an existing NATS cluster: one address, or several with commas.
	URL string
	// CredsFile, User with Password, or Token authenticates to the cluster.
	CredsFile, User, Password, Token string
	// TLS, if set, is required of the connection to the cluster.
	TLS *tls.Config
	// Replicas is the number of copies of each stream that Open creates in a
	// cluster. 0 means 3, or 1 on a server that belongs to no cluster.
	Replicas int
	// Prefix keeps deployments that share a NATS account apart. It has letters,
	// digits, '-' and '_'. The default is "dragoman".
	Prefix string
	// SyncInterval is how often the embedded server calls fsync. 0 means 5 seconds.
	SyncInterval time.Duration
	// MaxBytes bounds the embedded store as a whole. In a cluster it bounds each
	// of the two data streams, when Open creates them. 0 means no bound.
	MaxBytes int64
	// Logger hears of outages and recoveries. The zero value is silent.
	Logger zerolog.Logger

	// beat paces lease renewals and health probes. 0 means one second.
	beat time.Duration
}

var (
	// ErrLocked reports that another process has the data folder.
	ErrLocked = errors.New("in use by another process")
	// ErrNewerFormat reports a store that a later release wrote.
	ErrNewerFormat = errors.New("written by a newer release")
	// ErrClosed reports a call on a closed [Store].
	ErrClosed = errors.New("the store is closed")
)

const (
	// concurrentReads keeps the replies in flight, of up to batchBytes each,
	// below the 64 MB at which NATS drops a client as too slow.
	concurrentReads = 32
	// doubtsKept bounds the logs whose failed Append is remembered.
	doubtsKept = 1 << 16
)

var validPrefix = regexp.MustCompile(`^[A-Za-z0-9_-]{1,64}$`)

// Store is a journal and this process's place in its cluster.
type Store struct {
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
	peers    sync.Map // the names of replicas that were heard renewing
	topics   hub.Hub
	answer   atomic.Pointer[func([]byte) []byte]

	life    context.Context // ends with Close
	end     context.CancelFunc
	workers sync.WaitGroup
	closing sync.Once
}

// Open starts the embedded server or joins the cluster, and creates the streams
// that are missing. It waits for a cluster that is not ready yet. ctx bounds
// only the opening.
func Open(ctx context.Context, options Options) (*Store, error) {
	options.Prefix = cmp.Or(options.Prefix, "dragoman")
	options.beat = cmp.Or(options.beat, time.Second)
	if err := options.check(); err != nil {
		return nil, fmt.Errorf("journal: %w", err)
	}
	doubts, err := lru.New[string, doubt](doubtsKept)
	if err != nil {
		return nil, fmt.Errorf("journal: %w", err)
	}
	s := &Store{
		options: options,
		self:    rand.Text()[:16],
		meta:    newStream(options.Prefix, "meta"),
		docs:    newStream(options.Prefix, "docs"),
		logs:    newStream(options.Prefix, "logs"),
		readers: make(chan struct{}, concurrentReads),
		doubts:  doubts,
		health:  health{log: options.Logger, doubted: make(chan struct{}, 1)},
	}
	s.life, s.end = context.WithCancel(context.Background())
	if err := s.start(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("journal: %w", err), s.Close())
	}
	return s, nil
}

func (o Options) check() error {
	switch {
	case o.Dir == "" && o.URL == "":
		return errors.New("neither a data folder nor a cluster URL is set")
	case !validPrefix.MatchString(o.Prefix):
		return fmt.Errorf("the prefix %q must be 1 to 64 letters, digits, '-' or '_'", o.Prefix)
	case o.Replicas < 0 || o.Replicas > 5:
		return fmt.Errorf("the replica count must be 1 to 5, not %d", o.Replicas)
	case o.MaxBytes < 0:
		return fmt.Errorf("the size limit must be positive, not %d", o.MaxBytes)
	}
	return nil
}

func (s *Store) start(ctx context.Context) (err error) {
	if s.options.URL == "" {
		if s.embedded, err = openEmbedded(s.options); err != nil {
			return err
		}
	}
	if err := s.connect(ctx); err != nil {
		return err
	}
	if err := s.prepare(ctx); err != nil {
		return err
	}
	if s.embedded == nil {
		if err := s.join(ctx); err != nil {
			return err
		}
		s.workers.Go(s.keepLease)
	}
	s.workers.Go(s.watchHealth)
	s.workers.Go(s.keepSweeping)
	return nil
}

// Close gives up the lease, disconnects and stops the embedded server. Calls in
// progress fail. Closing again does nothing.
func (s *Store) Close() (err error) {
	s.closing.Do(func() {
		s.end()
		s.workers.Wait()
		if s.conn != nil {
			s.leave()
			s.conn.Close()
		}
		if s.embedded != nil {
			err = s.embedded.close()
		}
	})
	return err
}

// newWriteID names one write among all that any process ever makes.
func (s *Store) newWriteID() string {
	return s.self + strconv.FormatUint(s.writes.Add(1), 36)
}

var (
	_ core.Journal = (*Store)(nil)
	_ core.Cluster = (*Store)(nil)
)
