package sqlstore

import (
	"context"
	"errors"
	"sync"

	"github.com/dragoman/dragoman/store/internal/backend"
)

// sqliteReaders lends connections, the one used last first, so that only a busy store opens many.
type sqliteReaders struct {
	dial  func() (*sqliteConn, error)
	slots chan struct{}

	mu     sync.Mutex
	idle   []*sqliteConn
	closed bool
}

func (r *sqliteReaders) with(ctx context.Context, use func(*sqliteConn) error) error {
	select {
	case r.slots <- struct{}{}:
		defer func() { <-r.slots }()
	case <-ctx.Done():
		return ctx.Err()
	}
	conn, err := r.take()
	if err != nil {
		return err
	}
	err = use(conn)
	r.mu.Lock()
	defer r.mu.Unlock()
	if conn.bloated || r.closed || !conn.GetAutocommit() {
		return errors.Join(err, conn.close())
	}
	r.idle = append(r.idle, conn)
	return err
}

func (r *sqliteReaders) take() (*sqliteConn, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	switch last := len(r.idle) - 1; {
	case r.closed:
		return nil, backend.ErrClosed
	case last >= 0:
		conn := r.idle[last]
		r.idle = r.idle[:last]
		return conn, nil
	}
	return r.dial()
}

func (r *sqliteReaders) close() (err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, conn := range r.idle {
		err = errors.Join(err, conn.close())
	}
	r.idle, r.closed = nil, true
	return err
}
