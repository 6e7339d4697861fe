package core

import (
	"context"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
)

const (
	// countedUsers bounds the users whose totals a replica remembers.
	countedUsers = 16 << 10
	// recountShare is the part of a limit that a replica lets a user take before
	// it counts again, and so the most by which each replica can let them pass it.
	recountShare = 16
	// recountPause is the least time between the counts for a user who is at the limit.
	recountPause = 10 * time.Second
)

// quota bounds what each user stores in one space of the journal. It counts a
// user's keys once, then follows this replica's own changes, and seldom counts again.
type quota struct {
	journal Journal
	space   string
	weigh   func(Key) int64

	mu     sync.Mutex
	totals *lru.Cache[Principal, *storedTotal]
}

type storedTotal struct {
	total, sinceCount int64
	counted           time.Time
}

func newQuota(journal Journal, space string, weigh func(Key) int64) *quota {
	totals, _ := lru.New[Principal, *storedTotal](countedUsers) // the size is above 0, which is all that New checks
	return &quota{journal: journal, space: space, weigh: weigh, totals: totals}
}

// take reports whether a user may store what a key stands for, and if so counts it. A limit of 0 is none.
func (q *quota) take(ctx context.Context, who Principal, key Key, limit int64) (bool, error) {
	if limit == 0 {
		return true, nil
	}
	amount := q.weigh(key)
	q.mu.Lock()
	defer q.mu.Unlock()
	t, known := q.totals.Get(who)
	if !known {
		t = new(storedTotal)
		q.totals.Add(who, t)
	}
	if t.counted.IsZero() || t.sinceCount > limit/recountShare || t.total+amount > limit && time.Since(t.counted) >= recountPause {
		if err := q.recount(ctx, who, t); err != nil {
			return false, err
		}
	}
	if t.total+amount > limit {
		return false, nil
	}
	t.total, t.sinceCount = t.total+amount, t.sinceCount+amount
	return true, nil
}

// recount gives up the lock while it reads. Others go by the old total meanwhile.
func (q *quota) recount(ctx context.Context, who Principal, t *storedTotal) error {
	t.counted, t.sinceCount = time.Now(), 0
	q.mu.Unlock()
	keys, err := q.journal.List(ctx, Key{q.space, who.Tenant, who.User})
	var total int64
	for _, key := range keys {
		total += q.weigh(key)
	}
	q.mu.Lock()
	if err != nil {
		t.counted = time.Time{}
		return err
	}
	t.total = total + t.sinceCount
	return nil
}

// release counts a key off.
func (q *quota) release(who Principal, key Key) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if t, known := q.totals.Peek(who); known {
		t.total = max(t.total-q.weigh(key), 0)
	}
}
