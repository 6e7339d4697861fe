package sqlstore

import (
	"context"
	cryptorand "crypto/rand"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"math/rand/v2"
	"slices"
	"time"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/document"
)

const (
	insertDocument = `INSERT INTO documents (key, long_key, revision, checksum, value) VALUES ($1, $2, $3, $4, $5)`
	createDocument = insertDocument + ` ON CONFLICT DO NOTHING`
	upsertDocument = insertDocument + ` ON CONFLICT (key) DO UPDATE SET revision = excluded.revision, checksum = excluded.checksum, value = excluded.value`
)

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// checksum covers what page checksums miss: a page of zeros, and a PostgreSQL that has none.
func checksum(value []byte) int64 { return int64(crc32.Checksum(value, castagnoli)) }

func verifyChecksum(value []byte, sum int64) error {
	if checksum(value) != sum {
		return fmt.Errorf("%w: a value does not match its checksum", core.ErrDamaged)
	}
	return nil
}

// newRevision is random, so that a document that was deleted and made again does not repeat one.
func newRevision() int64 { return 1 + rand.Int64N(1<<62) }

// signed fits a revision or position into a column. None that is stored is as large as the limit.
func signed(number uint64) int64 { return int64(min(number, math.MaxInt64)) }

// Get implements [core.Journal].
func (s *Store) Get(ctx context.Context, key core.Key) (value []byte, revision uint64, err error) {
	var stored, sum int64
	row := keyOf(key).short
	err = queryRow(ctx, s.driver, sql(`SELECT revision, checksum, value FROM documents WHERE key = $1`, row), &stored, &sum, &value)
	if err == nil {
		err = verifyChecksum(value, sum)
	}
	if err != nil {
		return nil, 0, backend.Failed("get "+row, err)
	}
	return value, uint64(stored), nil
}

// Put implements [core.Journal].
func (s *Store) Put(ctx context.Context, key core.Key, value []byte, revision uint64) (uint64, error) {
	w, next := putWrite(key, value, revision)
	if full := s.driver.full(); full != nil && len(key) > 0 && key[0] == document.SpaceFile {
		return 0, backend.Failed("put "+w.key, full)
	}
	if err := s.writer.submit(ctx, w); err != nil {
		return 0, backend.Failed("put "+w.key, err)
	}
	return next, nil
}

func putWrite(key core.Key, value []byte, revision uint64) (*write, uint64) {
	row, next := keyOf(key), newRevision()
	w := &write{key: row.short, bytes: len(value), conditional: true, derived: func() []statement { return indexDocument(key, value) }}
	switch revision {
	case 0:
		w.change = sql(createDocument, row.short, row.long, next, checksum(value), value)
	case core.AnyRevision:
		w.change = sql(upsertDocument, row.short, row.long, next, checksum(value), value)
	default:
		w.change = sql(`UPDATE documents SET revision = $3, checksum = $4, value = $5 WHERE key = $1 AND revision = $2`,
			row.short, signed(revision), next, checksum(value), value)
	}
	return w, uint64(next)
}

// Delete implements [core.Journal].
func (s *Store) Delete(ctx context.Context, key core.Key) error {
	w := deleteWrite(key)
	return backend.Failed("delete "+w.key, s.writer.submit(ctx, w))
}

func deleteWrite(key core.Key) *write {
	row := keyOf(key).short
	return &write{
		key: row, change: sql(`DELETE FROM documents WHERE key = $1`, row),
		derived: func() []statement { return unindexDocument(key) },
		erases:  document.NameOf(key).Space == document.SpaceSession, // which is the last of a conversation to go
	}
}

// List implements [core.Journal]. With an error, it returns the keys that it could read.
func (s *Store) List(ctx context.Context, prefix core.Key) (keys []core.Key, err error) {
	path := spell(prefix)
	from, to := path+"/", path+"0" // the character after the slash
	if len(from) > stemBytes {
		from = clip(from, stemBytes)
		to = from + string(utf8.MaxRune)
	}
	const list = `SELECT key, long_key FROM documents WHERE key >= $1 AND key < $2`
	err = s.driver.query(ctx, sql(list, from, to), func(scan scanner) error {
		var row rowKey
		if err := scan(&row.short, &row.long); err != nil {
			return err
		}
		key, err := row.parse()
		if len(key) > len(prefix) && slices.Equal(key[:len(prefix)], prefix) {
			keys = append(keys, key)
		}
		return err
	})
	return keys, backend.Failed("list "+shorten(path), err)
}

const spaceTransit = "transit"

// overflow keeps a large message between replicas as a document, whose key starts with the time.
type overflow struct{ *Store }

func transitKey(reference string) core.Key { return core.Key{spaceTransit, reference} }

func (o overflow) Hold(ctx context.Context, data []byte) (string, error) {
	reference := fmt.Sprint(time.Now().Unix(), "-", cryptorand.Text())
	_, err := o.Put(ctx, transitKey(reference), data, 0)
	return reference, err
}

func (o overflow) Fetch(ctx context.Context, reference string) ([]byte, error) {
	data, _, err := o.Get(ctx, transitKey(reference))
	if errors.Is(err, core.ErrNotFound) {
		err = errors.New("a large message is no longer in the store")
	}
	return data, err
}

func (o overflow) Release(ctx context.Context, reference string) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 2*time.Second)
	defer cancel()
	_ = o.Delete(ctx, transitKey(reference)) // it is pruned otherwise
}
