package jetstream

import (
	"bytes"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/natskey"
)

// revisionOf keeps in the lowest bit whether there are parts to clean up, so
// that replacing a small document takes a single request.
func revisionOf(sequence uint64, inParts bool) uint64 {
	if inParts {
		return sequence<<1 | 1
	}
	return sequence << 1
}

func (r record) revision() uint64 { return revisionOf(r.sequence, r.header.Get(headerParts) != "") }

// Get implements [core.Journal].
func (s *Store) Get(ctx context.Context, key core.Key) ([]byte, uint64, error) {
	subject := natskey.Subject(s.docs.values, key)
	value, revision, err := s.load(ctx, subject)
	if natskey.Digested(subject) {
		_, value, _ = bytes.Cut(value, []byte{'\n'})
	}
	return value, revision, backend.Failed("get", err)
}

func (s *Store) load(ctx context.Context, subject string) ([]byte, uint64, error) {
	for previous := uint64(0); ; {
		found, err := s.last(ctx, s.docs, subject)
		if err != nil {
			return nil, 0, err
		}
		if found.sequence == 0 {
			return nil, 0, core.ErrNotFound
		}
		value, err := s.assemble(ctx, s.docs, found.header, found.data)
		if !errors.Is(err, errPartMissing) || found.sequence == previous {
			return value, found.revision(), err
		}
		previous = found.sequence // replaced or deleted while it was being read
	}
}

// Put implements [core.Journal].
func (s *Store) Put(ctx context.Context, key core.Key, value []byte, revision uint64) (uint64, error) {
	subject := natskey.Subject(s.docs.values, key)
	if natskey.Digested(subject) {
		value = slices.Concat(natskey.Spell(key), []byte{'\n'}, value)
	}
	for {
		next, err := s.replace(ctx, subject, value, revision)
		if revision != core.AnyRevision || !errors.Is(err, core.ErrConflict) {
			return next, backend.Failed("put", err)
		}
	}
}

// replace makes even an unconditional write conditional, so that a delayed copy
// of it cannot overwrite a later one.
func (s *Store) replace(ctx context.Context, subject string, value []byte, revision uint64) (uint64, error) {
	var oldParts string
	if revision&1 == 1 { // in parts, or AnyRevision
		old, err := s.last(ctx, s.docs, subject)
		if err != nil {
			return 0, err
		}
		if revision != core.AnyRevision && revision != old.revision() {
			return 0, core.ErrConflict
		}
		revision = old.revision()
		oldParts, _ = partsOf(old.header)
	}
	c := change{in: s.docs, subject: subject, after: revision >> 1, id: s.newWriteID()}
	sequence, err := s.commit(ctx, &c, value)
	if err != nil {
		return 0, err
	}
	s.discardParts(ctx, s.docs, oldParts)
	return revisionOf(sequence, c.inParts), nil
}

// Delete implements [core.Journal].
func (s *Store) Delete(ctx context.Context, key core.Key) error {
	subject := natskey.Subject(s.docs.values, key)
	for {
		old, err := s.last(ctx, s.docs, subject)
		if err != nil || old.sequence == 0 {
			return backend.Failed("delete", err)
		}
		// The bound keeps a repeated request from removing a successor.
		replaced, err := s.purge(ctx, s.docs, subject, old.sequence+1)
		if err != nil {
			return backend.Failed("delete", err)
		}
		if !replaced {
			name, _ := partsOf(old.header)
			s.discardParts(ctx, s.docs, name)
			return nil
		}
	}
}

// List implements [core.Journal].
func (s *Store) List(ctx context.Context, prefix core.Key) ([]core.Key, error) {
	filter := natskey.Subject(s.docs.values, prefix[:min(len(prefix), natskey.MaxTokens)]) + ".>"
	subjects, err := s.subjects(ctx, s.docs, filter)
	if err != nil {
		return nil, backend.Failed("list", err)
	}
	keys := make([]core.Key, 0, len(subjects))
	for subject := range subjects {
		key, err := s.keyOf(ctx, subject)
		if err != nil && !errors.Is(err, core.ErrNotFound) {
			return nil, backend.Failed("list", err)
		}
		if len(key) > len(prefix) && slices.Equal(key[:len(prefix)], prefix) {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

func (s *Store) keyOf(ctx context.Context, subject string) (core.Key, error) {
	if !natskey.Digested(subject) {
		return natskey.Parse(strings.TrimPrefix(subject, s.docs.values))
	}
	value, _, err := s.load(ctx, subject)
	if err != nil {
		return nil, err
	}
	spelled, _, _ := bytes.Cut(value, []byte{'\n'})
	return natskey.Parse(string(spelled))
}
