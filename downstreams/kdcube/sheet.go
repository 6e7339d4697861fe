package kdcube

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strconv"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
)

// sheetSize is how many peers share a sheet.
const sheetSize = 256

var sheetsKey = core.Key{dialect, "sheets"}

// sheet is one document with the checkpoints of many peers on this replica,
// since the journal's cost is per write. A peer's note says where to look.
type sheet struct {
	name string
	// seats belongs to the server's lock. A sheet ends once it has none.
	seats map[*seat]struct{}
}

// seat is a peer's place on a sheet.
type seat struct {
	place
	sheet *sheet
	peer  *peer
	// turns are those in the peer's stored note, finished or not. They belong to the peer's lock.
	turns []*turn
}

type place struct {
	Sheet string `json:"sheet"`
	Seat  int    `json:"seat"`
}

type storedSheet struct {
	Rows    []row     `json:"rows"`
	Written time.Time `json:"written"`
}

type row struct {
	Seat int `json:"seat"`
	position
}

func sheetKey(name string) core.Key { return slices.Concat(sheetsKey, core.Key{name}) }

// takeSeat returns nil once the server is closing.
func (s *server) takeSeat(p *peer) *seat {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.seats++
	i := slices.IndexFunc(s.sheets, func(sh *sheet) bool { return len(sh.seats) < sheetSize })
	if i < 0 {
		sh := &sheet{name: s.Cluster.Self() + "-" + strconv.Itoa(s.seats), seats: map[*seat]struct{}{}}
		i, s.sheets = len(s.sheets), append(s.sheets, sh)
		s.Go(func() { s.keepSheet(sh) })
	}
	taken := &seat{place: place{s.sheets[i].name, s.seats}, sheet: s.sheets[i], peer: p}
	taken.sheet.seats[taken] = struct{}{}
	return taken
}

func (s *server) leaveSeat(taken *seat) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(taken.sheet.seats, taken)
}

// keepSheet is best effort: the engine reports a failing store, the next
// checkpoint tries again, and the sweep removes what is left behind.
func (s *server) keepSheet(sh *sheet) {
	var stored []row
	for s.Sleep(checkpointEvery) {
		rows, inUse := s.rowsOf(sh)
		if !inUse {
			break
		}
		if slices.Equal(rows, stored) {
			continue
		}
		ctx, cancel := context.WithTimeout(s.ctx, storeTimeout)
		if _, err := s.Journal.Put(ctx, sheetKey(sh.name), marshal(storedSheet{rows, time.Now()}), core.AnyRevision); err == nil {
			stored = rows
		}
		cancel()
	}
	if stored != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), lastWords)
		defer cancel()
		_ = s.Journal.Delete(ctx, sheetKey(sh.name))
	}
}

// rowsOf retires a sheet that is no longer in use.
func (s *server) rowsOf(sh *sheet) (rows []row, inUse bool) {
	s.mu.Lock()
	seats := slices.Collect(maps.Keys(sh.seats))
	if len(seats) == 0 {
		s.sheets = slices.DeleteFunc(s.sheets, func(other *sheet) bool { return other == sh })
	}
	s.mu.Unlock()
	slices.SortFunc(seats, func(a, b *seat) int { return a.Seat - b.Seat })
	rows = make([]row, 0, len(seats))
	for _, taken := range seats {
		taken.peer.mu.Lock()
		for _, t := range taken.turns {
			rows = append(rows, row{taken.Seat, t.position()})
		}
		taken.peer.mu.Unlock()
	}
	return rows, len(seats) > 0
}

// latest returns a note's positions, moved on to their last checkpoints.
func (s *server) latest(ctx context.Context, stored storedNote) ([]position, error) {
	positions := slices.Clone(stored.Turns)
	if stored.Place.Sheet == "" {
		return positions, nil
	}
	var sh storedSheet
	if err := s.readDoc(ctx, sheetKey(stored.Place.Sheet), &sh); err != nil {
		return nil, err
	}
	for _, r := range sh.Rows {
		for i, at := range positions {
			if r.Seat == stored.Place.Seat && r.Tenant == at.Tenant && r.Run == at.Run {
				positions[i].After = max(at.After, r.After)
			}
		}
	}
	return positions, nil
}

// readDoc leaves doc as it is if there is none.
func (s *server) readDoc(ctx context.Context, key core.Key, doc any) error {
	data, _, err := s.Journal.Get(ctx, key)
	if err != nil && !errors.Is(err, core.ErrNotFound) {
		return errNoStore
	}
	_ = sonic.ConfigStd.Unmarshal(data, doc)
	return nil
}
