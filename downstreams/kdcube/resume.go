package kdcube

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

// KDCube clients reconnect with no cursor, so the journal keeps one for them:
// exact after a disconnect, and at most checkpointEvery old after a crash. A
// peer's note is written when its turns change, and a [sheet] in between.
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
	seat    *seat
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
	seated := len(turns) > 0 && !left
	if seated && n.seat == nil {
		n.seat = p.server.takeSeat(p)
	}
	err := p.writeNote(positions, left)
	p.mu.Lock()
	if err != nil { // the engine reports a failing store
		p.saveAfterLocked(checkpointEvery)
	} else if n.stored = positions; n.seat != nil {
		n.seat.turns = turns
	}
	p.mu.Unlock()
	if n.seat != nil && !seated && (err == nil || left) {
		p.server.leaveSeat(n.seat)
		n.seat = nil
	}
}

func (p *peer) writeNote(positions []position, left bool) error {
	ctx, cancel := context.WithTimeout(p.server.ctx, storeTimeout)
	defer cancel()
	if len(positions) == 0 {
		return p.server.Journal.Delete(ctx, p.noteKey())
	}
	stored := storedNote{Turns: positions, Open: !left, Written: time.Now()}
	if stored.Open && p.note.seat != nil {
		stored.Place = p.note.seat.place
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
	positions, err := s.latest(ctx, stored)
	if err != nil {
		return err
	}
	turns, err := p.turnsAt(ctx, withCursor(positions, lastEventID, p.audience.Tenant))
	if err != nil {
		return err
	}
	p.note.writing.Lock()
	defer p.note.writing.Unlock()
	p.note.loaded, p.note.stored = true, stored.Turns
	if len(stored.Turns) > 0 || len(turns) > 0 {
		// The next write must replace the note, also one that the old connection is only now writing.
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
	cursor := position{tenant, translators.Text(translators.Cleaned([]byte(`"` + id[:colon] + `"`))), int64(after)}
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
	current := map[string]bool{}
	sheets, _ := s.Journal.List(ctx, sheetsKey)
	for _, key := range sheets {
		var stored storedSheet
		if s.readDoc(ctx, key, &stored) == nil && stored.Written.Before(before) {
			_ = s.Journal.Delete(ctx, key)
		} else {
			current[key[len(key)-1]] = true
		}
	}
	notes, _ := s.Journal.List(ctx, notesKey)
	for _, key := range notes {
		if stored, err := s.readNote(ctx, key); err == nil && stored.Written.Before(before) && !current[stored.Place.Sheet] {
			_ = s.Journal.Delete(ctx, key)
		}
	}
}
