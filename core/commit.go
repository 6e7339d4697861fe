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
	// postponed keeps new commits back while the ending may be stored with the rest.
	postponed     bool
	lastCommit    int64
	unstoredSince int64
	uncounted     int64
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
	case l.postponed:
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
	if l.committing || l.postponed || !l.scheduled || l.broken {
		return
	}
	l.committing = true
	r.link.awaitParking()
	r.link.saveHandle()
	l.scheduled, l.urgent = r.link.handleChanged, false
	c := l.cut()
	position, err := l.store(c.batch)
	if err != nil {
		r.giveUp()
		return
	}
	l.noteStored(c, position)
	l.publish()
	l.trim(l.fold)
	if l.committing = false; l.scheduled && !l.broken {
		l.armCommit()
	}
	if r.stage == stageParked || l.postponed {
		l.broadcast() // to a replica that is leaving, or to the settlement
	}
}

// unstoredPart is what the journal lacks of a log at one time.
type unstoredPart struct {
	batch
	at, events int64
}

func (l *runLog) cut() unstoredPart {
	l.lastCommit = l.tick()
	return unstoredPart{batch{offset: l.stored, consumed: l.run.intake.consumed, records: l.window[l.stored-l.base:]}, l.lastCommit, l.uncounted}
}

func (l *runLog) noteStored(c unstoredPart, position uint64) {
	l.run.engine.counts.events.Add(c.events)
	l.run.report.Events += c.events
	l.uncounted -= c.events
	l.stored, l.storedPosition, l.horizon, l.unstoredSince = c.end(), position, c.at, c.at
	for len(l.withheld) > 0 && l.withheld[0] < l.stored {
		l.withheld = l.withheld[1:]
	}
}

// publish gives up the lock to tell everyone of what has been stored.
func (l *runLog) publish() {
	r := l.run
	questionsChanged := r.prompts.takeChange()
	l.broadcast()
	r.unlocked(func() {
		if questionsChanged {
			r.engine.announce(Activity{Change: ChangeQuestions, Run: r.info()})
		}
		l.wake()
	})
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
