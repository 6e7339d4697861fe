package normalize

import (
	"bytes"
	"hash/maphash"
	"strconv"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

type space uint64

const (
	spaceCall space = iota
	spaceChild
	spaceMessage
)

// ids keeps ids unique over a conversation. It holds hashes, so that a long
// history costs a live run little.
type ids struct {
	taken map[uint64]struct{}
	// unanswered holds the calls of earlier turns whose results may still come.
	unanswered map[string]bool
	turn       int
	serial     int
}

var seed = maphash.MakeSeed()

func hashOf(in space, id []byte) uint64 { return maphash.Bytes(seed, id) + uint64(in) }

func newIDs(earlier []event.Message) *ids {
	known := &ids{taken: map[uint64]struct{}{}, unanswered: map[string]bool{}, turn: len(earlier)}
	var id []byte
	for _, message := range earlier {
		if message.ID != "" {
			id = jsonscan.AppendQuoted(id[:0], message.ID)
			known.taken[hashOf(spaceMessage, id)] = struct{}{}
		}
		for _, call := range message.Calls {
			id = jsonscan.AppendQuoted(id[:0], call.ID)
			known.taken[hashOf(spaceCall, id)], known.unanswered[string(id)] = struct{}{}, true
		}
		delete(known.unanswered, string(jsonscan.AppendQuoted(id[:0], message.CallID)))
	}
	return known
}

func (s *ids) isTaken(in space, id []byte) bool {
	_, taken := s.taken[hashOf(in, id)]
	return taken
}

// claim returns a copy of id, or a variant if it is taken.
func (s *ids) claim(in space, id []byte) []byte {
	if s.isTaken(in, id) {
		return s.variant(in, id)
	}
	s.taken[hashOf(in, id)] = struct{}{}
	return bytes.Clone(id)
}

func (s *ids) variant(in space, id []byte) []byte {
	s.serial++
	return s.claim(in, suffixed(suffixed(id, s.turn), s.serial))
}

// message is the same for one id throughout a run, since a message may be taken up again.
func (s *ids) message(id []byte) []byte {
	if len(jsonscan.Inside(id)) == 0 {
		return nil
	}
	for s.isTaken(spaceMessage, id) {
		id = suffixed(id, s.turn)
	}
	return id
}

func suffixed(id []byte, n int) []byte {
	open := append(bytes.Clone(id[:len(id)-1]), '_')
	return append(strconv.AppendInt(open, int64(n), 10), '"')
}
