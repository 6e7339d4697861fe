package jetstream

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/store/internal/backend"
)

const (
	probeTime     = 3 * time.Second
	minProbeBytes = 4 << 10
)

// health is the verdict of the latest write, probe or connection event.
type health struct {
	backend.Health
	refused atomic.Int64  // the size of the last write that was refused
	doubted chan struct{} // asks for a probe
}

func (h *health) doubt() {
	select {
	case h.doubted <- struct{}{}:
	default:
	}
}

func (h *health) fail(cause error) {
	h.Set(fmt.Errorf("journal: %w", cause))
	h.doubt()
}

// refuse notes the size, so that a smaller probe does not pass for recovery.
func (h *health) refuse(cause error, size int) {
	if size > minProbeBytes {
		h.refused.Store(int64(size))
	}
	h.fail(cause)
}

func (h *health) recover() {
	h.refused.Store(0)
	h.Set(nil)
}

// Health returns nil while the store takes writes, and otherwise the reason why
// not. It does no I/O.
func (s *Store) Health() error {
	if s.life.Err() != nil {
		return backend.ErrClosed
	}
	return s.health.Err()
}

// watchHealth probes when there is cause for doubt, at most once a beat.
func (s *Store) watchHealth() {
	for clock.Sleep(s.life, s.options.beat) {
		select {
		case <-s.health.doubted:
		case <-s.life.Done():
			return
		}
		if err := s.probe(); err == nil {
			s.health.recover()
		} else if s.life.Err() == nil {
			s.health.fail(err)
		}
	}
}

// probe writes to each stream, after creating those that a cluster has lost.
func (s *Store) probe() error {
	ctx, cancel := context.WithTimeout(s.life, probeTime)
	defer cancel()
	if err := s.prepare(ctx); err != nil {
		return err
	}
	filler := make([]byte, min(max(int(s.health.refused.Load()), minProbeBytes), s.partBytes()))
	for _, in := range []stream{s.docs, s.logs, s.meta} {
		_, err := s.write(ctx, in.root+".probe", filler)
		if err == nil {
			_, err = s.purge(ctx, in, in.root+".probe", 0)
		}
		if err != nil {
			return fmt.Errorf("write to %s: %w", in.name, err)
		}
	}
	return nil
}
