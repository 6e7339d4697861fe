package kdcube

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
)

// KDCube clients reconnect with no cursor, so the journal keeps one for them:
// exact after a disconnect, and at most checkpointEvery old after a crash. A
// peer's note is written when its turns change, and a [checkpoint] in between.
const (
	noteDelay       = 100 * time.Millisecond
	checkpointEvery = time.Second
	// handoverWait is how long another replica gets to close the peer's old connection.
	handoverWait = 500 * time.Millisecond
	noteLife     = 24 * time.Hour
)

var errNoStore = &core.Error{Code: core.CodeUnavailable, Message: "the proxy's store is unavailable", RetryAfter: 2 * time.Second}

// note is a peer's side of its stored position.
type note struct {
	// timer belongs to the peer's lock. It is set while a write is due.
	timer *time.Timer

	writing sync.Mutex
	stored  []position
	slot    *slot
	// final is true once the peer must not write again, and loaded once it knows what is stored.
	final, loaded bool
}

type storedNote struct {
	Turns []position `json:"turns"`
	// Open is true while the connection may still be getting frames. Later positions are then at Place.
	Open    bool      `json:"open,omitempty"`
	Place   place     `json:"place,omitzero"`
	Written time.Time `json:"written"`
}

type position struct {
	Tenant string `json:"tenant"`
	Run    string `json:"run"`
	After  int64  `json:"after"`
}

var notesKey = core.Key{dialect, "streams"}

func (p *peer) noteKey() core.Key {
	return slices.Concat(notesKey, core.Key{p.home.Tenant, p.home.User, p.id})
}

func (p *peer) saveAfterLocked(pause time.Duration) {
	if n := p.note; n != nil && n.timer == nil && !p.left {
		n.timer = time.AfterFunc(pause, p.save)
	}
}

// save writes where the peer stands, or removes the note if it has no turn.
func (p *peer) save() {
	n := p.note
	if n == nil {
		return
	}
	n.writing.Lock()
	defer n.writing.Unlock()
	turns, positions, left := p.standing()
	if n.final || !n.loaded || len(positions)+len(n.stored) == 0 {
		return
	}
	n.final = left
	needsSlot := len(turns) > 0 && !left
	if needsSlot && n.slot == nil {
		n.slot = p.server.takeSlot(p)
	}
	err := p.writeNote(positions, left)
	p.mu.Lock()
	if err != nil { // the engine reports a failing store
		p.saveAfterLocked(checkpointEvery)
	} else if n.stored = positions; n.slot != nil {
		n.slot.turns = turns
	}
	p.mu.Unlock()
	if n.slot != nil && !needsSlot && (err == nil || left) {
		p.server.freeSlot(n.slot)
		n.slot = nil
	}
}

func (p *peer) writeNote(positions []position, left bool) error {
	ctx, cancel := context.WithTimeout(p.server.ctx, storeTimeout)
	defer cancel()
	if len(positions) == 0 {
		return p.server.Journal.Delete(ctx, p.noteKey())
	}
	stored := storedNote{Turns: positions, Open: !left, Written: time.Now()}
	if stored.Open && p.note.slot != nil {
		stored.Place = p.note.slot.place
	}
	_, err := p.server.Journal.Put(ctx, p.noteKey(), marshal(stored), core.AnyRevision)
	return err
}

// standing is for the write that was due.
func (p *peer) standing() (turns []*turn, positions []position, left bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if n := p.note; n.timer != nil {
		n.timer.Stop()
		n.timer = nil
	}
	for _, t := range p.turns {
		positions = append(positions, t.position())
	}
	return slices.Clone(p.turns), positions, p.left
}

// position needs the peer's lock.
func (t *turn) position() position {
	at := position{t.run.Principal.Tenant, t.run.ID, t.after}
	if t.watcher != nil {
		at.After = t.watcher.Sent()
	}
	return at
}

// readNote gives no turns for a missing note.
func (s *server) readNote(ctx context.Context, key core.Key) (stored storedNote, err error) {
	err = s.readDoc(ctx, key, &stored)
	return stored, err
}

// sweepNotes is best effort: the next sweep finds what this one misses.
func (s *server) sweepNotes(before time.Time) {
	ctx, cancel := context.WithTimeout(s.ctx, 10*time.Minute)
	defer cancel()
	current := map[string]bool{}
	checkpoints, _ := s.Journal.List(ctx, checkpointsKey)
	for _, key := range checkpoints {
		var stored storedCheckpoint
		if s.readDoc(ctx, key, &stored) == nil && stored.Written.Before(before) {
			_ = s.Journal.Delete(ctx, key)
		} else {
			current[key[len(key)-1]] = true
		}
	}
	notes, _ := s.Journal.List(ctx, notesKey)
	for _, key := range notes {
		if stored, err := s.readNote(ctx, key); err == nil && stored.Written.Before(before) && !current[stored.Place.Checkpoint] {
			_ = s.Journal.Delete(ctx, key)
		}
	}
}
