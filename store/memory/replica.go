package memory

import (
	"bytes"
	"context"
	"errors"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/hub"
)

// ErrKilled is what every call on a killed or closed [Replica] returns.
var ErrKilled = errors.New("memstore: the replica is gone")

// Replica is one process's view of a [Store].
type Replica struct {
	store *Store
	name  string
	dead  chan struct{}
	hub   hub.Hub

	// Guarded by store.mu.
	killed bool
	thawed chan struct{} // non-nil while frozen
	held   []func()      // deliveries that wait for the thaw
	answer func([]byte) []byte
}

// Kill ends the replica as a crash would: its lease is gone, its calls fail,
// and it hears and answers nothing more.
func (r *Replica) Kill() {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	if !r.killed {
		r.killed, r.held = true, nil
		close(r.dead)
	}
}

// Close gives up the lease. It has the effect of [Replica.Kill].
func (r *Replica) Close() error {
	r.Kill()
	return nil
}

// Freeze pauses the replica: its lease is gone, and calls by it or to it wait
// for [Replica.Thaw] or their context. Publish and Subscribe, which have no
// context, return at once, and messages in both directions are held back.
func (r *Replica) Freeze() {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	if r.thawed == nil {
		r.thawed = make(chan struct{})
	}
}

// Thaw lets a frozen replica go on, and it holds its lease again.
func (r *Replica) Thaw() {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	if r.thawed == nil {
		return
	}
	close(r.thawed)
	held := r.held
	r.thawed, r.held = nil, nil
	for _, deliver := range held {
		deliver()
	}
}

// lock waits out a freeze. On success the caller holds store.mu.
func (r *Replica) lock(ctx context.Context) error {
	for ctx.Err() == nil {
		r.store.mu.Lock()
		killed, thawed := r.killed, r.thawed
		if !killed && thawed == nil {
			return nil
		}
		r.store.mu.Unlock()
		if killed {
			return ErrKilled
		}
		select {
		case <-thawed:
		case <-r.dead:
		case <-ctx.Done():
		}
	}
	return ctx.Err()
}

// whenRunning does work now, after the thaw or never. It needs store.mu.
func (r *Replica) whenRunning(work func()) {
	switch {
	case r.killed:
	case r.thawed != nil:
		r.held = append(r.held, work)
	default:
		work()
	}
}

// Self implements [core.Cluster].
func (r *Replica) Self() string { return r.name }

// Alive implements [core.Cluster].
func (r *Replica) Alive(ctx context.Context, replica string) (bool, error) {
	if err := r.lock(ctx); err != nil {
		return false, err
	}
	defer r.store.mu.Unlock()
	other := r.store.replicas[replica]
	return other != nil && !other.killed && other.thawed == nil, nil
}

// Serve implements [core.Cluster].
func (r *Replica) Serve(answer func([]byte) []byte) error {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	if r.killed {
		return ErrKilled
	}
	r.answer = answer
	return nil
}

// Call implements [core.Cluster].
func (r *Replica) Call(ctx context.Context, replica string, request []byte) ([]byte, error) {
	if err := r.lock(ctx); err != nil {
		return nil, err
	}
	other := r.store.replicas[replica]
	if other == nil || other.killed || other.answer == nil {
		r.store.mu.Unlock()
		return nil, core.ErrNoReplica
	}
	answer, request, replies := other.answer, bytes.Clone(request), make(chan []byte, 1)
	other.whenRunning(func() {
		go func() {
			reply := bytes.Clone(answer(request))
			r.store.mu.Lock()
			defer r.store.mu.Unlock()
			other.whenRunning(func() { r.whenRunning(func() { replies <- reply }) })
		}()
	})
	r.store.mu.Unlock()
	select {
	case reply := <-replies:
		return reply, nil
	case <-other.dead:
		if len(replies) > 0 {
			return <-replies, nil
		}
		return nil, errors.New("memstore: the replica died before it replied")
	case <-r.dead:
		return nil, ErrKilled
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Publish implements [core.Cluster].
func (r *Replica) Publish(topic core.Key, message []byte) error {
	name, message := flatten(topic), bytes.Clone(message)
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	if r.killed {
		return ErrKilled
	}
	r.whenRunning(func() {
		for _, other := range r.store.replicas {
			other.whenRunning(func() { other.hub.Publish(name, message) })
		}
	})
	return nil
}

// Subscribe implements [core.Cluster].
func (r *Replica) Subscribe(topic core.Key, hear func([]byte)) (func(), error) {
	r.store.mu.Lock()
	defer r.store.mu.Unlock()
	if r.killed {
		return nil, ErrKilled
	}
	return r.hub.Subscribe(flatten(topic), hear), nil
}

var _ core.Cluster = (*Replica)(nil)
