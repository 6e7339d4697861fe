package kdcube

import (
	"context"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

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
		if !p.mayUse(at.Tenant) {
			continue
		}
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
