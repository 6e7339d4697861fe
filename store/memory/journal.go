package memory

import (
	"bytes"
	"context"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
)

// transact runs work under the store's lock, unless a fault is in the way.
func (r *Replica) transact(ctx context.Context, work func(s *Store) error) error {
	if err := r.lock(ctx); err != nil {
		return err
	}
	defer r.store.mu.Unlock()
	if r.store.failure != nil {
		return r.store.failure
	}
	return work(r.store)
}

// Get implements [core.Journal].
func (r *Replica) Get(ctx context.Context, key core.Key) (value []byte, revision uint64, err error) {
	err = r.transact(ctx, func(s *Store) error {
		doc, ok := s.docs[flatten(key)]
		if !ok {
			return core.ErrNotFound
		}
		value, revision = bytes.Clone(doc.value), doc.position
		return nil
	})
	return value, revision, err
}

// Put implements [core.Journal].
func (r *Replica) Put(ctx context.Context, key core.Key, value []byte, revision uint64) (next uint64, err error) {
	err = r.transact(ctx, func(s *Store) error {
		name := flatten(key)
		if revision != core.AnyRevision && revision != s.docs[name].position {
			return core.ErrConflict
		}
		next = s.next()
		s.docs[name] = document{entry{bytes.Clone(value), next}, slices.Clone(key)}
		return nil
	})
	return next, err
}

// Delete implements [core.Journal].
func (r *Replica) Delete(ctx context.Context, key core.Key) error {
	return r.transact(ctx, func(s *Store) error {
		delete(s.docs, flatten(key))
		return nil
	})
}

// List implements [core.Journal].
func (r *Replica) List(ctx context.Context, prefix core.Key) (keys []core.Key, err error) {
	err = r.transact(ctx, func(s *Store) error {
		start := flatten(prefix)
		for name, doc := range s.docs {
			if len(name) > len(start) && strings.HasPrefix(name, start) {
				keys = append(keys, slices.Clone(doc.key))
			}
		}
		return nil
	})
	return keys, err
}

// Append implements [core.Journal].
func (r *Replica) Append(ctx context.Context, log core.Key, batch []byte, after uint64) (position uint64, err error) {
	err = r.transact(ctx, func(s *Store) error {
		name := flatten(log)
		entries, last := s.logs[name], uint64(0)
		if len(entries) > 0 {
			last = entries[len(entries)-1].position
		}
		if last != after {
			return core.ErrConflict
		}
		position = s.next()
		s.logs[name] = append(entries, entry{bytes.Clone(batch), position})
		return nil
	})
	return position, err
}

// Read implements [core.Journal].
func (r *Replica) Read(ctx context.Context, log core.Key, after uint64, visit func([]byte, uint64) bool) error {
	var entries []entry
	err := r.transact(ctx, func(s *Store) error {
		entries = s.logs[flatten(log)]
		return nil
	})
	for _, e := range entries {
		if e.position > after && !visit(e.value, e.position) {
			break
		}
	}
	return err
}

// Drop implements [core.Journal].
func (r *Replica) Drop(ctx context.Context, log core.Key) error {
	return r.transact(ctx, func(s *Store) error {
		delete(s.logs, flatten(log))
		return nil
	})
}

var _ core.Journal = (*Replica)(nil)
