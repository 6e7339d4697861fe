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

// commits is a log's state of writing to the journal. One batch is under way at a time.
type commits struct {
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

func (l *runLog) commitBy(millis int64) {
	if l.scheduled && l.due <= max(millis, l.clock) || l.broken {
		return
	}
	l.due, l.scheduled = millis, true
	if !l.committing {
		l.armCommit()
	}
}

func (l *runLog) armCommit() {
	switch wait := time.Duration(l.due-l.tick()) * time.Millisecond; {
	case l.due <= l.clock:
		if l.commitTimer != nil {
			l.commitTimer.Stop()
		}
		go l.commit()
	case l.commitTimer == nil:
		l.commitTimer = time.AfterFunc(wait, l.commit)
	default:
		l.commitTimer.Reset(wait)
	}
}

// scheduleCommit follows a burst from the agent.
func (l *runLog) scheduleCommit() {
	if l.followers > 0 {
		l.broadcast()
	}
	switch unstored := l.end() - l.stored; {
	case unstored == 0:
	case unstored >= commitAt || l.urgent && l.shaped > 0:
		l.commitBy(0)
	default:
		l.commitBy((max(l.unstoredSince, l.lastCommit) + commitEvery) / commitSlot * commitSlot)
	}
}

// commit takes the lock itself.
func (l *runLog) commit() {
	l.mu.Lock()
	defer l.mu.Unlock()
	r := l.run
	if l.committing || !l.scheduled || l.broken {
		return
	}
	l.committing = true
	r.link.awaitParking()
	r.link.saveHandle()
	l.scheduled, l.urgent = r.link.handleChanged, false
	cut, events := l.tick(), l.uncounted
	b := batch{offset: l.stored, consumed: r.intake.consumed, records: l.window[l.stored-l.base:]}
	l.lastCommit, l.uncounted = cut, 0
	position, err := l.store(b)
	if err != nil {
		r.giveUp()
		return
	}
	r.engine.counts.events.Add(events)
	r.report.Events += events
	l.stored, l.storedPosition, l.horizon, l.unstoredSince = b.end(), position, cut, cut
	for len(l.withheld) > 0 && l.withheld[0] < l.stored {
		l.withheld = l.withheld[1:]
	}
	questionsChanged := r.prompts.takeChange()
	l.broadcast()
	r.unlocked(func() {
		if questionsChanged {
			r.engine.announce(Activity{Change: ChangeQuestions, Run: r.info()})
		}
		l.wake()
	})
	l.trim(l.fold)
	if l.committing = false; l.scheduled && !l.broken {
		l.armCommit()
	} else if r.stage == stageParked {
		l.broadcast() // to a replica that is leaving
	}
}

// store gives up the lock while it appends a batch.
func (l *runLog) store(b batch) (position uint64, err error) {
	r, after := l.run, l.storedPosition
	if len(b.records) == 0 {
		return after, nil
	}
	buffer := batchBuffers.Take()
	*buffer = b.appendTo((*buffer)[:0])
	l.mu.Unlock() // without a closure, since each commit starts on a new, small stack
	err = r.engine.persist(r.ctx, func(ctx context.Context) (err error) {
		position, err = r.engine.journal.Append(ctx, r.doc.key().key(spaceLog), *buffer, after)
		return err
	})
	l.mu.Lock()
	if cap(*buffer) <= 2*unstoredLimit {
		batchBuffers.Give(buffer)
	}
	return position, err
}
