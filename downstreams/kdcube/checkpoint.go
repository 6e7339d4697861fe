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

// peersPerCheckpoint is how many peers share a checkpoint.
const peersPerCheckpoint = 256

// The stored names differ from those in the code, and are part of the format.
var checkpointsKey = core.Key{dialect, "sheets"}

// checkpoint is one document with the positions of many peers on this replica,
// since the journal's cost is per write. A peer's note says where to look.
type checkpoint struct {
	name string
	// slots belongs to the server's lock. A checkpoint ends once it has none.
	slots map[*slot]struct{}
}

// slot is a peer's place in a checkpoint.
type slot struct {
	place
	checkpoint *checkpoint
	peer       *peer
	// turns are those in the peer's stored note, finished or not. They belong to the peer's lock.
	turns []*turn
}

type place struct {
	Checkpoint string `json:"sheet"`
	Slot       int    `json:"seat"`
}

type storedCheckpoint struct {
	Rows    []row     `json:"rows"`
	Written time.Time `json:"written"`
}

type row struct {
	Slot int `json:"seat"`
	position
}

func checkpointKey(name string) core.Key { return slices.Concat(checkpointsKey, core.Key{name}) }

// takeSlot returns nil once the server is closing.
func (s *server) takeSlot(p *peer) *slot {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil
	}
	s.slots++
	i := slices.IndexFunc(s.checkpoints, func(cp *checkpoint) bool { return len(cp.slots) < peersPerCheckpoint })
	if i < 0 {
		cp := &checkpoint{name: s.Cluster.Self() + "-" + strconv.Itoa(s.slots), slots: map[*slot]struct{}{}}
		i, s.checkpoints = len(s.checkpoints), append(s.checkpoints, cp)
		s.Go(func() { s.writeCheckpoints(cp) })
	}
	taken := &slot{place: place{s.checkpoints[i].name, s.slots}, checkpoint: s.checkpoints[i], peer: p}
	taken.checkpoint.slots[taken] = struct{}{}
	return taken
}

func (s *server) freeSlot(taken *slot) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(taken.checkpoint.slots, taken)
}

// writeCheckpoints is best effort: the engine reports a failing store, the next
// write tries again, and the sweep removes what is left behind.
func (s *server) writeCheckpoints(cp *checkpoint) {
	var stored []row
	for s.Sleep(checkpointEvery) {
		rows, inUse := s.rowsOf(cp)
		if !inUse {
			break
		}
		if slices.Equal(rows, stored) {
			continue
		}
		ctx, cancel := context.WithTimeout(s.ctx, storeTimeout)
		if _, err := s.Journal.Put(ctx, checkpointKey(cp.name), marshal(storedCheckpoint{rows, time.Now()}), core.AnyRevision); err == nil {
			stored = rows
		}
		cancel()
	}
	if stored != nil {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(s.ctx), closeWait)
		defer cancel()
		_ = s.Journal.Delete(ctx, checkpointKey(cp.name))
	}
}

// rowsOf retires a checkpoint that is no longer in use.
func (s *server) rowsOf(cp *checkpoint) (rows []row, inUse bool) {
	s.mu.Lock()
	slots := slices.Collect(maps.Keys(cp.slots))
	if len(slots) == 0 {
		s.checkpoints = slices.DeleteFunc(s.checkpoints, func(other *checkpoint) bool { return other == cp })
	}
	s.mu.Unlock()
	slices.SortFunc(slots, func(a, b *slot) int { return a.Slot - b.Slot })
	rows = make([]row, 0, len(slots))
	for _, taken := range slots {
		taken.peer.mu.Lock()
		for _, t := range taken.turns {
			rows = append(rows, row{taken.Slot, t.position()})
		}
		taken.peer.mu.Unlock()
	}
	return rows, len(slots) > 0
}

// latest returns a note's positions, moved on to their last checkpoints.
func (s *server) latest(ctx context.Context, stored storedNote) ([]position, error) {
	positions := slices.Clone(stored.Turns)
	if stored.Place.Checkpoint == "" {
		return positions, nil
	}
	var cp storedCheckpoint
	if err := s.readDoc(ctx, checkpointKey(stored.Place.Checkpoint), &cp); err != nil {
		return nil, err
	}
	for _, r := range cp.Rows {
		for i, at := range positions {
			if r.Slot == stored.Place.Slot && r.Tenant == at.Tenant && r.Run == at.Run {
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
