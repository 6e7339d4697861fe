package core

import (
	"context"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

// feeds has the logs that this replica serves and does not own.
type feeds struct {
	engine   *Engine
	finished *lru.Cache[scoped, *finishedRun]
	// mu guards followers.
	mu        sync.Mutex
	followers map[scoped]*feed
}

// finishedRun keeps a short run in memory for the clients that come just after its end.
type finishedRun struct {
	created time.Time
	pin     any
	window  []byte
}

// attach finds the feed for a watcher: the live run's, a finished run's, or one
// that follows the owner.
func (s *feeds) attach(w *Watcher) (broken bool) {
	key := w.info.key()
	if r := s.engine.runs.get(key); r != nil {
		return r.log.join(w)
	}
	if done, ok := s.finished.Get(key); ok && done.created.Equal(w.info.Created) && done.window != nil {
		f := storedFeed()
		f.base, f.window, f.stored = 0, done.window, int64(len(done.window))
		return f.join(w)
	}
	if w.info.State.Ended() {
		return storedFeed().join(w)
	}
	for {
		s.mu.Lock()
		f := s.followers[key]
		shared := f != nil && !w.view.Snapshot
		s.mu.Unlock()
		if !shared {
			return s.startFollower(w)
		}
		if !f.join(w) {
			return false
		}
		// It was winding down.
		f.mu.Lock()
		f.remove(w)
		f.mu.Unlock()
		s.forgetFollower(key, f)
	}
}

func (s *feeds) forgetFollower(key scoped, f *feed) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.followers[key] == f {
		delete(s.followers, key)
	}
}

func (s *feeds) startFollower(w *Watcher) (broken bool) {
	e := s.engine
	f := &follower{feed: newFeed(), engine: e, key: w.info.key(), snapshot: w.view.Snapshot}
	f.ctx, f.cancel = context.WithCancel(e.ctx)
	f.source = f
	f.join(w)
	w.joinedAt = nowhere // until the follower has caught up
	if !f.snapshot {
		s.mu.Lock()
		s.followers[f.key] = &f.feed
		s.mu.Unlock()
	}
	e.spawn(f.follow)
	return false
}
