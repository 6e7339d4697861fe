//go:build !race

package scratch

import "sync"

// Pool holds unused values. The zero value is ready.
type Pool[T any] struct{ pool sync.Pool }

// Take returns a value that was given back, or a new zero one.
func (p *Pool[T]) Take() *T {
	if value, ok := p.pool.Get().(*T); ok {
		return value
	}
	return new(T)
}

// Give takes a value that nobody refers to any more.
func (p *Pool[T]) Give(value *T) { p.pool.Put(value) }

// Spoil marks bytes that are about to be given back. It does nothing outside the race detector.
func Spoil([]byte) {}
