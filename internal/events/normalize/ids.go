package normalize

import (
	"bytes"
	"hash/maphash"
	"strconv"
	"sync"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

type space uint64

const (
	spaceCall space = iota
	spaceChild
	spaceMessage
)

// Known holds the ids that a conversation has used, as hashes. It only grows, and is goroutine-safe.
type Known struct {
	mu sync.RWMutex
	// ids is true for a call whose result may still come.
	ids      map[uint64]bool
	messages int
}

var seed = maphash.MakeSeed()

func hashOf(in space, id []byte) uint64 { return maphash.Bytes(seed, id) + uint64(in) }

// Add takes the conversation's next message.
func (k *Known) Add(message *event.Message) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.messages++; k.ids == nil {
		k.ids = map[uint64]bool{}
	}
	var quoted [64]byte
	set := func(in space, id string, unanswered bool) {
		if id != "" {
			k.ids[hashOf(in, jsonscan.AppendQuoted(quoted[:0], id))] = unanswered
		}
	}
	set(spaceMessage, message.ID, false)
	set(spaceCall, message.CallID, false)
	for _, call := range message.Calls {
		set(spaceCall, call.ID, true)
	}
}

func (k *Known) find(in space, id []byte) (unanswered, known bool) {
	if k == nil {
		return false, false
	}
	k.mu.RLock()
	defer k.mu.RUnlock()
	unanswered, known = k.ids[hashOf(in, id)]
	return unanswered, known
}

// Earlier is the conversation that a run follows: what Known holds, if it is set, then Messages.
type Earlier struct {
	Known    *Known
	Messages []event.Message
}

// After is [New] for a conversation whose ids need not be gathered for each run.
func After(earlier Earlier, out func(*event.Event)) *Normalizer {
	t := New(earlier.Messages, out)
	if known := earlier.Known; known != nil {
		known.mu.RLock()
		defer known.mu.RUnlock()
		t.ids.stored, t.ids.turn = known, t.ids.turn+known.messages
	}
	return t
}

// ids keeps ids unique over a conversation.
type ids struct {
	stored *Known
	given  Known
	taken  map[uint64]struct{}
	turn   int
	serial int
}

func newIDs(earlier []event.Message) *ids {
	s := &ids{taken: map[uint64]struct{}{}, turn: len(earlier)}
	for i := range earlier {
		s.given.Add(&earlier[i])
	}
	return s
}

func (s *ids) isTaken(in space, id []byte) bool {
	_, taken := s.taken[hashOf(in, id)]
	_, given := s.given.find(in, id)
	_, stored := s.stored.find(in, id)
	return taken || given || stored
}

// isUnanswered reports whether an id is that of an earlier turn's call whose result may still come.
func (s *ids) isUnanswered(id []byte) bool {
	given, _ := s.given.find(spaceCall, id)
	stored, _ := s.stored.find(spaceCall, id)
	return given || stored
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
