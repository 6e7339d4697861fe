package core

import (
	"context"
	"errors"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/clock"
)

// follower fills a feed from a run that another replica owns, or that is still queued.
type follower struct {
	feed
	engine   *Engine
	key      scoped
	snapshot bool
	due      int64 // belongs to the feed's lock
	ctx      context.Context
	cancel   context.CancelFunc
}

// commitBy notes the earliest wish for the next call to the owner.
func (f *follower) commitBy(millis int64) {
	if f.due == 0 || millis < f.due {
		f.due = max(millis, 1)
	}
}

func (f *follower) unwatched() {
	f.broken = true
	f.cancel()
}

// followPatience is how long a follower bears a store that fails, before its clients must resume.
const followPatience = 30 * time.Second

func (f *follower) follow() {
	defer f.cancel()
	defer f.engine.feeds.forgetFollower(f.key, &f.feed)
	progress := time.Now()
	for attempt := 0; ; attempt++ {
		done, err := f.round()
		if done {
			return
		}
		if err == nil {
			progress, attempt = time.Now(), -1
			continue
		}
		if errors.Is(err, errQueued) {
			progress = time.Now()
		}
		if errors.Is(err, ErrNotFound) {
			f.endDeleted()
			return
		}
		if errors.Is(err, ErrDamaged) || time.Since(progress) > followPatience ||
			!clock.Sleep(f.ctx, backoff(attempt, 250*time.Millisecond)) {
			f.fail()
			return
		}
	}
}

var errQueued = errors.New("the run is queued")

// round follows one owner for as long as it answers.
func (f *follower) round() (done bool, err error) {
	ctx, cancel := context.WithTimeout(f.ctx, storeTimeout)
	at, err := f.engine.router.locate(ctx, f.key)
	if err == nil && !at.info.State.Ended() && at.run == nil {
		err = f.engine.reaper.rescue(ctx, at)
	}
	cancel()
	switch {
	case err != nil:
		return false, err
	case at.info.State.Ended():
		return f.finish()
	case at.info.State == StateQueued && !f.snapshot:
		return false, errQueued
	}
	if err := f.readJournal(); err != nil {
		return false, err
	}
	f.caughtUp()
	if f.snapshot {
		return true, nil
	}
	for synced := false; ; synced = true {
		ended, err := f.sync(at)
		if ended {
			return f.finish()
		}
		if err != nil && synced && f.ctx.Err() == nil {
			return false, nil
		}
		if err != nil {
			return false, err
		}
	}
}

func (f *follower) sync(at location) (ended bool, err error) {
	f.mu.Lock()
	ask := follow{
		End: f.end(), Stored: f.stored, Position: f.storedPosition, Horizon: f.horizon,
		Live: len(f.watchers) > f.shaped, Shaped: f.shaped > 0, Due: f.due,
	}
	f.mu.Unlock()
	answer, err := f.engine.router.send(f.ctx, at, command{Verb: verbSync, Principal: f.key.Principal, Run: f.key.id, Follow: ask})
	if err == nil && answer.Behind {
		err = f.readJournal()
	}
	if err == nil {
		err = f.takeReply(answer)
	}
	if err != nil {
		return false, err
	}
	f.wake()
	return answer.State.Ended(), nil
}

func (f *follower) takeReply(answer reply) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.trim(nil); !f.addRecords(answer.Records) || answer.Stored > f.end() {
		return ErrDamaged
	}
	f.storedUpTo(answer.Stored, answer.Position)
	if f.horizon = max(f.horizon, answer.Horizon); f.horizon >= f.due {
		f.due = 0
	}
	return nil
}

func (f *follower) take(b batch, position uint64) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.trim(nil)
	if !f.extend(b, position) {
		return ErrDamaged
	}
	return nil
}

func (f *follower) readJournal() error {
	ctx, cancel := context.WithTimeout(f.ctx, 2*storeTimeout)
	defer cancel()
	var damage error
	err := f.engine.readLog(ctx, f.key, f.storedPosition, func(b batch, position uint64) bool {
		damage = f.take(b, position)
		f.wake()
		return damage == nil
	})
	return errors.Join(err, damage)
}

// caughtUp gives the first watchers their live edge.
func (f *follower) caughtUp() {
	f.mu.Lock()
	for _, w := range f.watchers {
		w.joinedAt = min(w.joinedAt, f.end(), f.endingAt)
	}
	f.mu.Unlock()
	f.wake()
}

func (f *follower) finish() (done bool, err error) {
	if f.endingAt == nowhere {
		if err := f.readJournal(); err != nil {
			return false, err
		}
	}
	if f.endingAt == nowhere {
		return false, ErrNotFound
	}
	f.mu.Lock()
	f.ended, f.source = true, nil
	f.mu.Unlock()
	f.wake()
	return true, nil
}

// endDeleted gives the watchers of a run that was deleted under them the ending that it had.
func (f *follower) endDeleted() {
	f.mu.Lock()
	var missing []*event.Event
	if f.end() == 0 {
		missing = append(missing, event.New(event.Start))
	}
	if f.endingAt == nowhere {
		missing = append(missing, event.New(event.Cancelled).SetString(event.FieldMessage, "the session was deleted").SetString(event.FieldOrigin, originTakeover))
	}
	for _, e := range missing {
		e.Time = nowMillis()
		f.addRecords(appendRecord(nil, e))
	}
	f.stored, f.horizon, f.summary, f.ended, f.source = f.end(), nowhere, &recordedTurn{whole: true}, true, nil
	f.mu.Unlock()
	f.caughtUp()
}
