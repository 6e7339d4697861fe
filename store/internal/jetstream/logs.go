package jetstream

import (
	"context"
	"crypto/sha256"
	"errors"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

// doubt is an Append that failed without a verdict. If the caller repeats it,
// the repeat takes over its id, and so recognises it should it be stored.
type doubt struct {
	after uint64
	sum   [sha256.Size]byte
	id    string
}

// Append implements [core.Journal]. After an error other than
// [core.ErrConflict] the batch may be stored or not. Repeating the same call
// stores it once and returns its position.
func (s *Store) Append(ctx context.Context, log core.Key, batch []byte, after uint64) (uint64, error) {
	c := change{in: s.logs, subject: natskey.Subject(s.logs.values, log), after: after}
	earlier, repeated := s.doubts.Peek(c.subject)
	if repeated = repeated && earlier.after == after && earlier.sum == sha256.Sum256(batch); repeated {
		c.id, c.inDoubt = earlier.id, true
	} else {
		c.id = s.newWriteID()
	}
	var position uint64
	var err error
	if repeated { // look first, or its parts would be stored twice
		position, err = s.landed(ctx, &c)
	}
	if position == 0 && err == nil {
		position, err = s.commit(ctx, &c, batch)
	}
	switch decided := err == nil || errors.Is(err, core.ErrConflict); {
	case decided && repeated:
		s.doubts.Remove(c.subject)
	case !decided && c.inDoubt:
		s.doubts.Add(c.subject, doubt{after: after, sum: sha256.Sum256(batch), id: c.id})
	}
	return position, backend.Failed("append", err)
}

// Drop implements [core.Journal].
func (s *Store) Drop(ctx context.Context, log core.Key) error {
	subject := natskey.Subject(s.logs.values, log)
	end, err := s.last(ctx, s.logs, subject)
	if err != nil || end.sequence == 0 {
		return backend.Failed("drop", err)
	}
	if _, err := s.purge(ctx, s.logs, subject, 0); err != nil {
		return backend.Failed("drop", err)
	}
	// Later parts may belong to a writer that is starting the log anew.
	_, err = s.purge(ctx, s.logs, natskey.Subject(s.logs.parts, log)+partsMark+">", end.sequence)
	return backend.Failed("drop", err)
}
