package core

import (
	"context"
	"sync"
)

// locks is a mutex for each id, within one replica. The zero value is ready for use.
type locks struct {
	mu   sync.Mutex
	held map[scoped]chan struct{}
}

func (l *locks) lock(ctx context.Context, key scoped) (unlock func(), err error) {
	for {
		l.mu.Lock()
		released, taken := l.held[key]
		if !taken {
			if released = make(chan struct{}); l.held == nil {
				l.held = map[scoped]chan struct{}{}
			}
			l.held[key] = released
		}
		l.mu.Unlock()
		if !taken {
			return func() {
				l.mu.Lock()
				delete(l.held, key)
				l.mu.Unlock()
				close(released)
			}, nil
		}
		select {
		case <-released:
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}
