package sqlstore

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

func TestATransactionIsStoredWholeAndOnce(t *testing.T) {
	onBoth(t, func(t *testing.T, options Options) {
		s, ctx := open(t, options), testContext(t)
		document, gone, log := core.Key{"document"}, core.Key{"gone"}, core.Key{"log"}
		first, old := put(t, s, document, []byte("first"), 0), put(t, s, gone, nil, 0)
		write := func(after uint64) (tx core.Transaction, revision, position uint64) {
			tx = s.Begin()
			tx.Delete(gone)
			return tx, tx.Put(document, []byte("second"), first), tx.Append(log, []byte("batch"), after)
		}

		stale, _, _ := write(7)
		wantError(t, stale.Commit(ctx), core.ErrConflict)
		storetest.WantDocument(t, s, document, []byte("first"), first)
		storetest.WantDocument(t, s, gone, nil, old)

		tx, revision, position := write(0)
		must(t, tx.Commit(ctx))
		must(t, tx.Commit(ctx))
		storetest.WantDocument(t, s, document, []byte("second"), revision)
		_, _, err := s.Get(ctx, gone)
		wantError(t, err, core.ErrNotFound)
		if got := wantLog(t, s, log, 0, []byte("batch")); got != position {
			t.Fatalf("the batch is at %d, want %d", got, position)
		}
	})
}

// A transaction larger than the cache spills pages into the log, overwrites some, and corrects their checksums.
func TestACrashFindsAllThatWasCommittedInTheLog(t *testing.T) {
	options := newFile(t)
	options.beat, options.SyncInterval = storetest.Hang, storetest.Hang
	s := open(t, options)
	s.driver.(*sqlite).room.held = maxReserve // so that nothing leaves the log
	large, small := core.Key{"large"}, core.Key{"small"}
	tx, value := s.Begin(), storetest.Noise(2, 3<<20)
	tx.Put(large, storetest.Noise(1, 3<<20), 0)
	revision := tx.Put(large, value, core.AnyRevision)
	must(t, tx.Commit(testContext(t)))
	after := put(t, s, small, []byte("after"), 0)

	crashed := Options{File: filepath.Join(t.TempDir(), "crashed.db")}
	for _, suffix := range []string{"", "-wal"} {
		data, err := os.ReadFile(options.File + suffix)
		if must(t, err); (len(data) > len(value)) != (suffix == "-wal") {
			t.Fatalf("the file %q has %d bytes; want the value in the log alone", suffix, len(data))
		}
		must(t, os.WriteFile(crashed.File+suffix, data, 0o600))
	}
	recovered := open(t, crashed)
	storetest.WantDocument(t, recovered, large, value, revision)
	storetest.WantDocument(t, recovered, small, []byte("after"), after)
}
