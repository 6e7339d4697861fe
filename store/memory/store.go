// Package memory is an in-memory [core.Journal] and [core.Cluster] for tests,
// with faults on request. It works inside a testing/synctest bubble, provided
// that the Store is made there.
package memory

import (
	"fmt"
	"strconv"
	"sync"

	"github.com/dragoman/dragoman/core"
)

// Store holds what its replicas share.
type Store struct {
	mu       sync.Mutex
	sequence uint64
	docs     map[string]document
	logs     map[string][]entry
	replicas map[string]*Replica
	failure  error
}

type entry struct {
	value    []byte
	position uint64
}

type document struct {
	entry
	key core.Key
}

// New returns an empty store.
func New() *Store {
	return &Store{docs: map[string]document{}, logs: map[string][]entry{}, replicas: map[string]*Replica{}}
}

// Join adds a replica that holds its lease.
func (s *Store) Join() *Replica {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := &Replica{store: s, name: fmt.Sprintf("replica-%d", len(s.replicas)+1), dead: make(chan struct{})}
	s.replicas[r.name] = r
	return r
}

// Fail makes every journal call of every replica return err. nil heals.
func (s *Store) Fail(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.failure = err
}

// next skips numbers, so that callers cannot come to rely on consecutive ones.
func (s *Store) next() uint64 {
	s.sequence += 3
	return s.sequence
}

// flatten gives each key its own string, of which its prefixes' are prefixes.
func flatten(key core.Key) string {
	var flat []byte
	for _, segment := range key {
		flat = strconv.AppendQuote(flat, segment)
	}
	return string(flat)
}
