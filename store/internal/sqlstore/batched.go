package sqlstore

import (
	"context"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// batchedWrites is a [core.Transaction]. The writer commits it with whatever else is waiting.
type batchedWrites struct {
	writer *writer
	parts  []*write
	// committed belongs to the writer's goroutine.
	committed bool
}

// Begin implements [core.Transactor].
func (s *Store) Begin() core.Transaction { return &batchedWrites{writer: s.writer} }

func (b *batchedWrites) Put(key core.Key, value []byte, revision uint64) uint64 {
	w, next := putWrite(key, value, revision)
	b.parts = append(b.parts, w)
	return next
}

func (b *batchedWrites) Delete(key core.Key) { b.parts = append(b.parts, deleteWrite(key)) }

func (b *batchedWrites) Append(log core.Key, batch []byte, after uint64) uint64 {
	w := appendWrite(log, batch, after)
	b.parts = append(b.parts, w)
	return w.position
}

func (b *batchedWrites) Commit(ctx context.Context) error {
	if len(b.parts) == 0 {
		return nil
	}
	whole := &write{batched: b}
	for _, part := range b.parts {
		whole.bytes, whole.erases = whole.bytes+part.bytes, whole.erases || part.erases
	}
	return backend.Failed("commit", b.writer.submit(ctx, whole))
}

var _ core.Transactor = (*Store)(nil)
