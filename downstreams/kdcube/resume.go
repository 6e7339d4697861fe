package kdcube

import (
	"context"
	"errors"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/jsonscan"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// KDCube clients reconnect with no cursor, so the journal keeps one for them:
// exact after a disconnect, and at most checkpointEvery old after a crash.
const (
	firstCheckpoint = 100 * time.Millisecond
	checkpointEvery = time.Second
	// handoverWait is how long another replica gets to close the peer's old connection.
	handoverWait = 500 * time.Millisecond
	noteLife     = 24 * time.Hour
)

var errNoStore = &core.Error{Code: core.CodeUnavailable, Message: "the proxy's store is unavailable", RetryAfter: 2 * time.Second}

// note is a peer's side of its stored position.
type note struct {
	// timer and pause belong to the peer's lock.
	timer *time.Timer
	pause time.Duration

	writing sync.Mutex
	stored  []position
	// final is true once the peer must not write again, and loaded once it knows what is stored.
	final, loaded bool
}

type storedNote struct {
	Turns []position `json:"turns"`
	// Open is true while the connection may still be getting frames.
	Open    bool      `json:"open,omitempty"`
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

func (p *peer) saveSoonLocked() {
	if n := p.note; n != nil && n.pause != firstCheckpoint {
		p.saveAfterLocked(firstCheckpoint)
	}
}

func (p *peer) saveAfterLocked(pause time.Duration) {
	n := p.note
	if n.timer != nil {
		n.timer.Stop()
	}
	if n.timer, n.pause = nil, pause; pause > 0 {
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
	positions, left := p.positions()
	if n.final || !n.loaded || slices.Equal(positions, n.stored) && (!left || len(positions) == 0) {
		return
	}
	ctx, cancel := context.WithTimeout(p.server.ctx, storeTimeout)
	defer cancel()
	var err error
	if n.final = left; len(positions) == 0 {
		err = p.server.Journal.Delete(ctx, p.noteKey())
	} else {
		_, err = p.server.Journal.Put(ctx, p.noteKey(), marshal(storedNote{positions, !left, time.Now()}), core.AnyRevision)
	}
	if err == nil { // the engine reports a failing store, and the next checkpoint tries again
		n.stored = positions
	}
}

// positions also sets the time of the next checkpoint.
func (p *peer) positions() (all []position, left bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, t := range p.turns {
		at := position{t.run.Principal.Tenant, t.run.ID, t.after}
		if t.watcher != nil {
			at.After = t.watcher.Sent()
		}
		all = append(all, at)
	}
	if len(all) > 0 && !p.left {
		p.saveAfterLocked(checkpointEvery)
	} else {
		p.saveAfterLocked(0)
	}
	return all, p.left
}

func (s *server) readNote(ctx context.Context, key core.Key) (stored storedNote, err error) {
	data, _, err := s.Journal.Get(ctx, key)
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return stored, errNoStore
	}
	_ = sonic.ConfigStd.Unmarshal(data, &stored) // a missing note has no turns
	return stored, nil
}

func (p *peer) hasTurnsToResume() bool {
	p.server.mu.Lock()
	r := p.server.rooms[p.home]
	p.server.mu.Unlock()
	if r != nil && slices.ContainsFunc(r.find(p.id), (*peer).isWatching) {
		return true
	}
	ctx, cancel := context.WithTimeout(p.server.ctx, storeTimeout)
	defer cancel()
	stored, _ := p.server.readNote(ctx, p.noteKey())
	return len(stored.Turns) > 0
}

// resume takes up the turns that an earlier connection with this id left unfinished.
func (p *peer) resume(lastEventID string) error {
	s := p.server
	ctx, cancel := context.WithTimeout(s.ctx, storeTimeout)
	defer cancel()
	s.post(p.home, notice{Peer: p.id, Replaced: p.born})
	stored, err := s.readNote(ctx, p.noteKey())
	for giveUpAt := time.Now().Add(handoverWait); err == nil && stored.Open && time.Now().Before(giveUpAt); {
		time.Sleep(20 * time.Millisecond)
		stored, err = s.readNote(ctx, p.noteKey())
	}
	if err != nil {
		return err
	}
	turns, err := p.turnsAt(ctx, withCursor(slices.Clone(stored.Turns), lastEventID, p.audience.Tenant))
	if err != nil {
		return err
	}
	p.note.writing.Lock()
	defer p.note.writing.Unlock()
	p.note.loaded, p.note.stored = true, stored.Turns
	if len(stored.Turns) > 0 || len(turns) > 0 {
		// The next checkpoint must replace the note, also one that the old connection is only now writing.
		p.note.stored = []position{{}}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.turns = append(turns, slices.DeleteFunc(p.turns, func(t *turn) bool { return hasRun(turns, t.run.ID) })...)
	return nil
}

func hasRun(turns []*turn, id string) bool {
	return slices.ContainsFunc(turns, func(t *turn) bool { return t.run.ID == id })
}

// whole is the position in a turn that the client has to its end.
const whole = -1

// withCursor corrects the positions by what the client says that it got last.
func withCursor(positions []position, lastEventID, tenant string) []position {
	id, complete := strings.CutSuffix(lastEventID, translator.LastFrame)
	colon := strings.LastIndexByte(id, ':')
	after, err := strconv.ParseUint(id[colon+1:], 10, 48)
	if colon < 0 || err != nil {
		return positions
	}
	cursor := position{tenant, jsonscan.Text(jsonscan.Cleaned([]byte(`"` + id[:colon] + `"`))), int64(after)}
	if complete {
		cursor.After = whole
	}
	if i := slices.IndexFunc(positions, func(at position) bool { return at.Run == cursor.Run }); i >= 0 {
		positions[i].After = cursor.After
		return positions
	}
	return slices.Insert(positions, 0, cursor)
}

// turnsAt finds the runs at some positions, and those that the peer sent and that have started since.
func (p *peer) turnsAt(ctx context.Context, positions []position) (turns []*turn, err error) {
	seen := map[string]bool{}
	for i := 0; i < len(positions); i++ {
		at := positions[i]
		who := core.Principal{Tenant: at.Tenant, User: p.home.User}
		run, err := p.server.Engine.Run(ctx, who, at.Run)
		if core.CodeOf(err) == core.CodeNotFound {
			continue
		} else if err != nil {
			return nil, err
		}
		if at.After != whole {
			turns = append(turns, &turn{run: run, after: at.After})
		}
		if seen[run.Session] || !run.State.Ended() {
			continue
		}
		seen[run.Session] = true
		later, err := p.sentAfter(ctx, run)
		if err != nil {
			return nil, err
		}
		for _, id := range later {
			if !slices.ContainsFunc(positions, func(at position) bool { return at.Run == id }) {
				positions = append(positions, position{Tenant: at.Tenant, Run: id})
			}
		}
	}
	return turns, nil
}

// sentAfter lists the peer's turns that followed a run in its conversation.
func (p *peer) sentAfter(ctx context.Context, run core.RunInfo) (ids []string, err error) {
	transcript, err := p.server.Engine.Transcript(ctx, run.Principal, run.Session)
	at := slices.Index(transcript.Runs, run.ID)
	if core.CodeOf(err) == core.CodeNotFound || err == nil && at < 0 {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	for _, id := range slices.Concat(transcript.Runs[at+1:], []string{transcript.Active}) {
		if later, err := p.server.Engine.Run(ctx, run.Principal, id); err == nil && later.Origin == originOf(p.id) && !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return ids, nil
}

// sweepNotes is best effort: the next sweep finds what this one misses.
func (s *server) sweepNotes(before time.Time) {
	ctx, cancel := context.WithTimeout(s.ctx, 10*time.Minute)
	defer cancel()
	keys, _ := s.Journal.List(ctx, notesKey)
	for _, key := range keys {
		if stored, err := s.readNote(ctx, key); err == nil && stored.Written.Before(before) {
			_ = s.Journal.Delete(ctx, key)
		}
	}
}
