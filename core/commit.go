package core

import (
	"context"
	"time"

	"github.com/dragoman/dragoman/internal/base/scratch"
)

const (
	// commitEvery bounds the tail that a crash loses, in milliseconds. The
	// journal's cost is per batch, so it is as long as that promise allows.
	commitEvery = 900
	// commitSlot lines up the commits of different runs, which then share their wake-ups.
	commitSlot = 100
	commitAt   = 128 << 10
	// unstoredLimit is where the agent has to wait for the store.
	unstoredLimit = 1 << 20
)

// committer is a run's state of writing to the journal. One batch is under way at a time.
type committer struct {
	commitTimer *time.Timer
	// due is when the next commit is wanted, if scheduled is true.
	due                   int64
	scheduled, committing bool
	lastCommit            int64
	unstoredSince         int64
	uncounted             int64
	// urgent marks an unstored event that shaping must not delay.
	urgent bool
}

var batchBuffers scratch.Pool[[]byte]

func (r *run) commitBy(millis int64) {
	if r.scheduled && r.due <= max(millis, r.clock) || r.broken {
		return
	}
	r.due, r.scheduled = millis, true
	if !r.committing {
		r.armCommit()
	}
}

func (r *run) armCommit() {
	switch wait := time.Duration(r.due-r.tick()) * time.Millisecond; {
	case r.due <= r.clock:
		stopTimer(r.commitTimer)
		go r.commit()
	case r.commitTimer == nil:
		r.commitTimer = time.AfterFunc(wait, r.commit)
	default:
		r.commitTimer.Reset(wait)
	}
}

// scheduleCommit follows a burst from the agent.
func (r *run) scheduleCommit() {
	if r.remote > 0 {
		r.broadcast()
	}
	switch unstored := r.end() - r.stored; {
	case unstored == 0:
	case unstored >= commitAt || r.urgent && r.shaped > 0:
		r.commitBy(0)
	default:
		r.commitBy((max(r.unstoredSince, r.lastCommit) + commitEvery) / commitSlot * commitSlot)
	}
}

func (r *run) commit() {
	r.mu.Lock()
	if r.committing || !r.scheduled || r.broken {
		r.mu.Unlock()
		return
	}
	r.committing, r.scheduled = true, false
	r.saveHandle()
	r.urgent = false
	cut, position, events := r.tick(), r.storedPosition, r.uncounted
	b := batch{offset: r.stored, consumed: r.consumed, records: r.window[r.stored-r.base:]}
	r.lastCommit, r.uncounted = cut, 0
	var err error
	if len(b.records) > 0 {
		buffer := batchBuffers.Take()
		*buffer = b.appendTo((*buffer)[:0])
		r.mu.Unlock()
		position, err = r.store(*buffer, position)
		if cap(*buffer) <= 2*unstoredLimit {
			batchBuffers.Give(buffer)
		}
		r.mu.Lock()
	}
	if err != nil {
		r.mu.Unlock()
		r.giveUp()
		return
	}
	r.engine.counts.events.Add(events)
	r.report.Events += events
	r.stored, r.storedPosition, r.horizon, r.unstoredSince = b.end(), position, cut, cut
	for len(r.gates) > 0 && r.gates[0] < r.stored {
		r.gates = r.gates[1:]
	}
	questionsChanged := r.takeQuestionChange()
	r.broadcast()
	r.mu.Unlock()

	if questionsChanged {
		r.engine.announce(Activity{Change: ChangeQuestions, Run: r.doc.RunInfo})
	}
	r.wake()

	r.mu.Lock()
	defer r.mu.Unlock()
	r.trim(r.fold)
	if r.committing = false; r.scheduled && !r.broken {
		r.armCommit()
	}
}

func (r *run) store(data []byte, after uint64) (position uint64, err error) {
	err = r.engine.persist(r.ctx, func(ctx context.Context) (err error) {
		position, err = r.engine.journal.Append(ctx, r.doc.key().key(spaceLog), data, after)
		return err
	})
	return position, err
}
