//go:build race

package scratch

import "sync"

// kept bounds a pool, which no collection empties.
const kept = 64

// Pool keeps what it is given, where a sync.Pool under the race detector would
// drop one value in four, so that tests can count allocations.
type Pool[T any] struct {
	mu     sync.Mutex
	values []*T
}

// Take returns a value that was given back, or a new zero one.
func (p *Pool[T]) Take() *T {
	p.mu.Lock()
	defer p.mu.Unlock()
	last := len(p.values) - 1
	if last < 0 {
		return new(T)
	}
	value := p.values[last]
	p.values = p.values[:last]
	return value
}

// Give takes a value that nobody refers to any more.
func (p *Pool[T]) Give(value *T) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if len(p.values) < kept {
		p.values = append(p.values, value)
	}
}

// Spoil overwrites bytes that are about to be given back, so that a test sees any later use of them.
func Spoil(used []byte) { clear(used) }
