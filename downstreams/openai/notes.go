package openai

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
)

// update changes a note, and removes one that is left empty.
func (r *routes) update(ctx context.Context, key core.Key, change func([]response) ([]response, error)) (err error) {
	for range noteAttempts {
		if err = r.updateOnce(ctx, key, change); !errors.Is(err, core.ErrConflict) {
			break
		}
	}
	return err
}

func (r *routes) updateOnce(ctx context.Context, key core.Key, change func([]response) ([]response, error)) error {
	stored, revision, err := r.Journal.Get(ctx, key)
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return err
	}
	var before []response
	_ = sonic.Unmarshal(stored, &before) // a missing or damaged note is an empty one
	after, err := change(slices.Clone(before))
	if err != nil {
		return err
	}
	if !slices.Equal(before, after) {
		data, _ := sonic.Marshal(after) // strings and numbers always marshal
		if _, err := r.Journal.Put(ctx, key, data, revision); err != nil {
			return err
		}
	}
	if len(after) == 0 && revision != 0 {
		return r.Journal.Delete(ctx, key)
	}
	return nil
}

func (r *routes) sweepForever() {
	ctx := r.Context()
	for wait := time.Minute; r.Sleep(wait); wait = sweepEvery {
		if err := r.sweep(ctx); err != nil && ctx.Err() == nil {
			r.Log.Warn().Err(err).Msg("could not sweep the notes of conversations")
		}
	}
}

// sweep forgets the responses whose sessions have expired, been deleted or moved on.
func (r *routes) sweep(ctx context.Context) error {
	keys, err := r.Journal.List(ctx, notes)
	if err != nil {
		return err
	}
	for _, key := range keys {
		who := core.Principal{Tenant: key[len(notes)], User: key[len(notes)+1]}
		err := r.update(ctx, key, func(all []response) ([]response, error) {
			return slices.DeleteFunc(all, func(given response) bool {
				session, err := r.Engine.Session(ctx, who, given.Session)
				return unlessGone(err) == nil && cmp.Or(session.Active, session.Last) != given.Run
			}), nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}
