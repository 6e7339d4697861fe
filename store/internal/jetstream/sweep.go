package jetstream

import (
	"context"
	"errors"
	"strconv"
	"strings"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

const (
	firstSweep = time.Minute
	// orphanAge is far more than a write takes, and than clocks differ.
	orphanAge = time.Hour
)

// keepSweeping removes what crashed processes left behind.
func (s *Store) keepSweeping() {
	for wait := firstSweep; clock.Sleep(s.life, wait); wait = orphanAge {
		if err := s.sweep(s.life, time.Now().Add(-orphanAge)); err != nil && s.life.Err() == nil {
			s.options.Logger.Warn().Err(err).Msg("could not sweep the store")
		}
	}
}

func (s *Store) sweep(ctx context.Context, before time.Time) error {
	return errors.Join(s.sweepLeases(ctx), s.sweepParts(ctx, s.docs, before), s.sweepParts(ctx, s.logs, before))
}

// sweepParts removes the parts, begun before a time, that nothing refers to.
func (s *Store) sweepParts(ctx context.Context, in stream, before time.Time) error {
	subjects, err := s.subjects(ctx, in, in.parts+".>")
	if err != nil {
		return err
	}
	for subject := range subjects {
		name, isFirst := strings.CutSuffix(subject, ".0")
		if !isFirst {
			continue
		}
		orphan, err := s.orphaned(ctx, in, name, before)
		if err != nil {
			return err
		}
		if orphan {
			s.discardParts(ctx, in, name)
		}
	}
	return nil
}

func (s *Store) orphaned(ctx context.Context, in stream, name string, before time.Time) (bool, error) {
	key, write, _ := strings.Cut(strings.TrimPrefix(name, in.parts), partsMark)
	digits, id, _ := strings.Cut(write, ".")
	after, err := strconv.ParseUint(digits, 10, 64)
	if err != nil {
		return false, err
	}
	sequence, err := s.landed(ctx, &change{in: in, subject: in.values + key, after: after, id: id})
	if err != nil || sequence != 0 {
		return false, err
	}
	first, err := s.last(ctx, in, name+".0")
	return err == nil && first.stored.Before(before), err
}
