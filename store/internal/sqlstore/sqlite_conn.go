package sqlstore

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	"github.com/ncruces/go-sqlite3"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/search"
)

const (
	// connMemory is address space. It bounds one value to several hundred megabytes.
	connMemory = 2 << 30
	// largeValue makes a connection worth replacing: its memory never shrinks.
	largeValue = 2 << 20
	// statementsKept bounds a connection's prepared statements, of which lists make several kinds.
	statementsKept = 64
	// busyWait covers another process that is recovering or closing the write-ahead log.
	busyWait = 5 * time.Second
)

// sqliteConn is a connection with its prepared statements, for one goroutine at a time.
type sqliteConn struct {
	*sqlite3.Conn
	prepared map[string]*sqlite3.Stmt
	bloated  bool
}

func dialSQLite(file string, flags sqlite3.OpenFlag, pragmas string) (*sqliteConn, error) {
	conn, err := openWithMemory(file, flags)
	if err != nil {
		return nil, sqliteError(err)
	}
	c := &sqliteConn{Conn: conn, prepared: map[string]*sqlite3.Stmt{}}
	if err = errors.Join(c.BusyTimeout(busyWait), c.defineMatches()); err == nil {
		err = c.Exec(pragmas)
	}
	if err != nil {
		return nil, errors.Join(sqliteError(err), c.close())
	}
	return c, nil
}

// openWithMemory passes the flags in a URI, because only that call takes a memory limit.
func openWithMemory(file string, flags sqlite3.OpenFlag) (*sqlite3.Conn, error) {
	path, err := filepath.Abs(file)
	if err != nil {
		return nil, err
	}
	uri := url.URL{Scheme: "file", OmitHost: true, Path: filepath.ToSlash(path), RawQuery: "mode=rw&vfs=" + wipingName}
	if flags == sqlite3.OPEN_READONLY {
		uri.RawQuery = "mode=ro"
	}
	return sqlite3.OpenContext(sqlite3.WithMaxMemory(context.Background(), connMemory), uri.String())
}

// defineMatches adds matches(text, query), since SQLite knows the cases of ASCII letters only.
func (c *sqliteConn) defineMatches() error {
	var query string
	var words search.Words
	return c.CreateFunction("matches", 2, sqlite3.DETERMINISTIC, func(call sqlite3.Context, args ...sqlite3.Value) {
		if asked := args[1].RawText(); string(asked) != query {
			query = string(asked)
			words = search.Parse(query)
		}
		call.ResultBool(words.Match(args[0].Text()))
	})
}

func (c *sqliteConn) forgetStatements() {
	for _, stmt := range c.prepared {
		_ = stmt.Close() // repeats the error of its last use
	}
	clear(c.prepared)
}

func (c *sqliteConn) close() error {
	c.forgetStatements()
	return sqliteError(c.Close())
}

func (c *sqliteConn) prepare(s statement) (stmt *sqlite3.Stmt, err error) {
	if stmt = c.prepared[s.sql]; stmt == nil {
		if len(c.prepared) >= statementsKept {
			c.forgetStatements()
		}
		if stmt, _, err = c.PrepareFlags(strings.ReplaceAll(s.sql, "$", "?"), sqlite3.PREPARE_PERSISTENT); err != nil {
			return nil, err
		}
		c.prepared[s.sql] = stmt
	}
	for i := 0; i < len(s.args) && err == nil; i++ {
		err = c.bind(stmt, i+1, s.args[i])
	}
	return stmt, err
}

func (c *sqliteConn) bind(stmt *sqlite3.Stmt, parameter int, arg any) error {
	switch value := arg.(type) {
	case nil:
		return stmt.BindNull(parameter)
	case string:
		return stmt.BindText(parameter, value)
	case int64:
		return stmt.BindInt64(parameter, value)
	case float64:
		return stmt.BindFloat(parameter, value)
	case bool:
		return stmt.BindBool(parameter, value)
	case []byte:
		c.bloated = c.bloated || len(value) > largeValue
		return stmt.BindBlob(parameter, value)
	}
	return fmt.Errorf("cannot bind a %T", arg)
}

// exec returns the number of rows that a statement changed.
func (c *sqliteConn) exec(s statement) (int64, error) {
	if batch, large := largeBatch(s); large {
		return c.insertInPieces(s, batch)
	}
	stmt, err := c.prepare(s)
	if err == nil {
		err = errors.Join(stmt.Exec(), stmt.ClearBindings())
	}
	return c.Changes(), sqliteError(err)
}

func (c *sqliteConn) query(ctx context.Context, s statement, visit func(scanner) error) error {
	stmt, err := c.prepare(s)
	if err != nil {
		return sqliteError(err)
	}
	defer stmt.Reset() //nolint:errcheck // repeats the error of the last step
	defer c.SetInterrupt(c.SetInterrupt(ctx))
	scan := func(into ...any) error { return c.scan(stmt, into) }
	for stmt.Step() {
		if err := visit(scan); err != nil {
			return err
		}
	}
	if errors.Is(stmt.Err(), sqlite3.INTERRUPT) {
		return ctx.Err()
	}
	return sqliteError(stmt.Err())
}

func (c *sqliteConn) scan(stmt *sqlite3.Stmt, into []any) error {
	for column, target := range into {
		switch target := target.(type) {
		case *string:
			*target = stmt.ColumnText(column)
		case *int64:
			*target = stmt.ColumnInt64(column)
		case *float64:
			*target = stmt.ColumnFloat(column)
		case *[]byte:
			*target = stmt.ColumnBlob(column, nil)
			c.bloated = c.bloated || len(*target) > largeValue
		default:
			return fmt.Errorf("cannot scan into a %T", target)
		}
	}
	return sqliteError(stmt.Err())
}

// pragma reads a setting or a count.
func (c *sqliteConn) pragma(name string) (value int64, err error) {
	err = queryRow(context.Background(), c, sql("PRAGMA "+name), &value)
	return value, err
}

func sqliteError(err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, sqlite3.IOERR_DATA):
		return fmt.Errorf("%w: a page does not match its checksum", core.ErrDamaged)
	case errors.Is(err, sqlite3.CORRUPT), errors.Is(err, sqlite3.NOTADB):
		return fmt.Errorf("%w: %w", core.ErrDamaged, err)
	case errors.Is(err, sqlite3.FULL), errors.Is(err, sqlite3.IOERR_SHMSIZE), errors.Is(err, syscall.ENOSPC), errors.Is(err, syscall.EDQUOT), errors.Is(err, syscall.EFBIG):
		return fmt.Errorf("%w: %w", core.ErrStoreFull, err)
	}
	return err
}
