package sqlstore

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/search"
	"github.com/dragoman/dragoman/store/internal/backend"
)

// statement is SQL that both engines take, with parameters $1, $2 and so on.
// An argument is a string, []byte, int64, float64, bool or nil.
type statement struct {
	sql  string
	args []any
}

func sql(text string, args ...any) statement {
	for i, arg := range args {
		if value, ok := arg.([]byte); ok && value == nil {
			args[i] = []byte{} // which is not NULL
		}
	}
	return statement{text, args}
}

// scanner copies a row into *string, *[]byte, *int64 or *float64 values.
type scanner func(into ...any) error

type querier interface {
	// query passes each row to visit, which must not call the store, until it fails.
	query(ctx context.Context, s statement, visit func(scanner) error) error
}

// driver is what differs between the engines. Only the writer's goroutine calls transact, reconnect and upkeep.
type driver interface {
	querier
	// snapshot gives read a view that no write changes.
	snapshot(ctx context.Context, read func(querier) error) error
	// matches is a condition: that a column matches the words, whose argument is the parameter.
	matches(column, parameter string) string
	wordsArgument(words search.Words) any

	transact(ctx context.Context, t *transaction) error
	// reconnect follows errUnreachable, and tells whether the last transaction was committed.
	reconnect(ctx context.Context) (committed bool, err error)
	// upkeep is called once a beat. Its error says why the store cannot be written.
	upkeep(ctx context.Context) error

	// full is a [core.ErrStoreFull] while there is no room for new turns. It does no I/O.
	full() error
	verify(ctx context.Context) error
	close() error
}

// transaction has two rounds, each of which PostgreSQL gets in one piece.
type transaction struct {
	// keys are those that nobody else may write meanwhile.
	keys  []string
	first []statement
	// then makes the second round from the number of rows that each of the first changed. Its error rolls all back.
	then  func(changed []int64) ([]statement, error)
	bytes int
	// erases is true if a conversation is deleted, and should leave no trace.
	erases bool
}

// growth is about the most that the database grows by, since text is stored again for the search.
func (t *transaction) growth() int64 { return 2 * int64(t.bytes) }

var (
	// errUnreachable marks a failure that a later attempt may not meet.
	errUnreachable = errors.New("the database is unreachable")
	// errStop ends a query early.
	errStop = errors.New("enough rows")
)

// queryRow scans a query's only row, or returns [core.ErrNotFound].
func queryRow(ctx context.Context, q querier, s statement, into ...any) error {
	found := false
	err := q.query(ctx, s, func(scan scanner) error {
		found = true
		return scan(into...)
	})
	if err == nil && !found {
		return core.ErrNotFound
	}
	return err
}

//go:embed migrations/*.sql
var migrations embed.FS

// migrate brings a database from a version to the latest. Each script must be
// applied in one transaction with its number.
func migrate(version int64, mode backend.Mode, apply func(version int, script string) error) error {
	names, err := fs.Glob(migrations, "migrations/*.sql")
	switch {
	case err != nil:
		return err
	case version > int64(len(names)):
		return fmt.Errorf("the database was %w: it has had migration %d, and this release knows %d; upgrade dragoman",
			backend.ErrNewerFormat, version, len(names))
	case mode == backend.Inspect && version == 0:
		return backend.ErrNoStore
	case mode == backend.Inspect:
		return nil
	}
	for i := int(version); i < len(names); i++ {
		script, err := migrations.ReadFile(names[i])
		if err == nil {
			err = apply(i+1, string(script))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", names[i], err)
		}
	}
	return nil
}
