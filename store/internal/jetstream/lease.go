package jetstream

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

// renewals holds the sequences of this replica's latest renewals, oldest first.
type renewals struct {
	mu        sync.Mutex
	sequences [backend.LeaseBeats]uint64
}

func (r *renewals) add(sequence uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if sequence <= r.sequences[backend.LeaseBeats-1] { // the stream was created anew
		clear(r.sequences[:])
	}
	copy(r.sequences[:], r.sequences[1:])
	r.sequences[backend.LeaseBeats-1] = sequence
}

// horizon is the sequence below which a lease has run out.
func (r *renewals) horizon() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sequences[0]
}

func (r *renewals) newest() uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.sequences[backend.LeaseBeats-1]
}

func (s *Store) leases() string { return s.meta.root + ".lease" }

// Alive implements [core.Cluster].
func (s *Store) Alive(ctx context.Context, replica string) (bool, error) {
	if s.life.Err() != nil {
		return false, backend.ErrClosed
	}
	if replica == s.self {
		return true, nil
	}
	horizon := s.renewals.horizon() // first, or a slow read would age the lease
	lease, err := s.last(ctx, s.meta, natskey.Subject(s.leases(), core.Key{replica}))
	if err != nil {
		return false, backend.Failed("read a lease", err)
	}
	return lease.sequence != 0 && lease.sequence >= horizon, nil
}

// join takes the lease, and starts to keep track of the other replicas.
func (s *Store) join(ctx context.Context) error {
	note := func(lease string) { s.Meet(strings.TrimPrefix(lease, s.leases()+".")) }
	_, err := s.conn.Subscribe(s.leases()+".*", func(renewal *nats.Msg) { note(renewal.Subject) })
	if err = errors.Join(err, s.Join(s.conn, s.options.Prefix, overflow{s})); err != nil {
		return fmt.Errorf("subscribe: %w", err)
	}
	sequence, err := s.write(ctx, s.leases()+"."+s.self, nil)
	if err != nil {
		return fmt.Errorf("take a lease: %w", err)
	}
	s.renewals.add(sequence)
	leases, err := s.subjects(ctx, s.meta, s.leases()+".*")
	if err != nil {
		return fmt.Errorf("list the replicas: %w", err)
	}
	for lease := range leases {
		note(lease)
	}
	return nil
}

func (s *Store) keepLease() {
	renewal := &nats.Msg{Subject: s.leases() + "." + s.self}
	for wait := s.options.beat; clock.Sleep(s.life, wait); {
		// Close waits for this attempt, which would otherwise revive the lease.
		ctx, cancel := context.WithTimeout(context.Background(), firstAttempt)
		reply, err := s.send(ctx, renewal)
		cancel()
		if wait = s.options.beat / 10; err == nil {
			wait = s.options.beat
			s.renewals.add(reply.Sequence)
		}
	}
}

// leave removes the lease. If it cannot, the lease runs out.
func (s *Store) leave() {
	if !s.conn.IsConnected() || s.renewals.newest() == 0 {
		return
	}
	ctx, cancel := context.WithTimeout(context.Background(), cleanupTime)
	defer cancel()
	if _, err := s.purge(ctx, s.meta, s.leases()+"."+s.self, 0); err != nil {
		s.options.Logger.Warn().Err(err).Msg("could not give up the lease")
	}
}

func (s *Store) sweepLeases(ctx context.Context) (err error) {
	if horizon := s.renewals.horizon(); horizon != 0 {
		_, err = s.purge(ctx, s.meta, s.leases()+".*", horizon)
	}
	return err
}
