package core

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

const (
	eraseTimeout = 30 * time.Minute
	// eraseRounds bounds the race with a user who keeps starting conversations.
	eraseRounds = 5
	// eraseAtOnce lets the store commit several deletions together.
	eraseAtOnce = 16
)

// Erase cancels a user's runs, removes all their sessions with their runs and files,
// and returns how many that were. It also removes each document whose key is one of
// spaces, then the tenant and the user, then more. What their runs used is kept.
// After an error it can be called again.
func (e *Engine) Erase(ctx context.Context, who Principal, spaces ...Key) (sessions int, err error) {
	ctx, cancel := e.bounded(ctx, eraseTimeout)
	defer cancel()
	var erased atomic.Int64
	session := func(ctx context.Context, key Key) error {
		listed := false
		err := e.deleter.deleteSession(ctx, scopedAt(key), func(doc *sessionDoc) bool { listed = doc.Parent == ""; return true })
		if err == nil && listed {
			erased.Add(1)
		}
		return unlessGone(err)
	}
	for round, found := 0, true; found && err == nil; round++ {
		if round == eraseRounds {
			return int(erased.Load()), refuse(CodeBusy, "the user keeps starting conversations; withdraw their credentials first")
		}
		found, err = e.eachOf(ctx, who, Key{spaceSession}, session)
	}
	if err == nil {
		err = e.eraseRemains(ctx, who, spaces)
	}
	return int(erased.Load()), e.explain(err, "session")
}

// eraseRemains removes what no session leads to: what a crash left behind, and the dialects' documents.
func (e *Engine) eraseRemains(ctx context.Context, who Principal, spaces []Key) error {
	_, err := e.eachOf(ctx, who, Key{spaceRun}, func(ctx context.Context, key Key) error {
		return e.deleter.deleteRun(ctx, scopedAt(key), func(doc *runDoc) bool {
			// One that is neither may be of a conversation that has just begun.
			return doc.State != StateRunning || time.Since(doc.Created) > 2*callTimeout
		})
	})
	for _, space := range slices.Concat([]Key{{spaceFile}, {spaceHidden}, {spaceFeedback}}, spaces) {
		if err == nil {
			_, err = e.eachOf(ctx, who, space, e.journal.Delete)
		}
	}
	return err
}

// eachOf works on a user's documents in a space, several at once, and reports whether there were any.
func (e *Engine) eachOf(ctx context.Context, who Principal, space Key, work func(context.Context, Key) error) (found bool, err error) {
	keys, err := e.journal.List(ctx, slices.Concat(space, Key{who.Tenant, who.User}))
	var workers errgroup.Group
	workers.SetLimit(eraseAtOnce)
	for _, key := range keys {
		workers.Go(func() error {
			ctx, cancel := context.WithTimeout(ctx, deleteTimeout)
			defer cancel()
			return work(ctx, key)
		})
	}
	return len(keys) > 0, errors.Join(err, workers.Wait())
}
