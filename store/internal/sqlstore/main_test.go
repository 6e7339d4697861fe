package sqlstore

import (
	"cmp"
	"path/filepath"
	"testing"
	"time"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/pgtest"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

const testBeat = 50 * time.Millisecond

func TestMain(m *testing.M) { leaks.Main(m) }

var (
	testContext = storetest.Context
	must        = storetest.Must
	wantError   = storetest.WantError
	eventually  = storetest.Eventually
	put         = storetest.Put
	appendAll   = storetest.AppendAll
	wantLog     = storetest.WantLog
)

func open(t testing.TB, options Options) *Store {
	t.Helper()
	options.beat, options.Name = cmp.Or(options.beat, testBeat), cmp.Or(options.Name, "dragoman")
	s, err := Open(testContext(t), options)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func newFile(t testing.TB) Options {
	file := filepath.Join(t.TempDir(), "test.db")
	must(t, open(t, Options{File: file, Mode: backend.Fill}).Close())
	return Options{File: file}
}

// onBoth runs a test on each engine.
func onBoth(t *testing.T, test func(*testing.T, Options)) {
	t.Parallel()
	t.Run("SQLite", func(t *testing.T) { test(t, newFile(t)) })
	t.Run("PostgreSQL", func(t *testing.T) { test(t, Options{URL: pgtest.Start(t).URL}) })
}

// column is the first column of a query's rows, which must be text.
func column(t *testing.T, s *Store, query statement) (values []string) {
	t.Helper()
	must(t, s.driver.query(testContext(t), query, func(scan scanner) error {
		values = append(values, "")
		return scan(&values[len(values)-1])
	}))
	return values
}
