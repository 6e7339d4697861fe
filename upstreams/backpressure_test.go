package upstreams_test

import (
	"errors"
	"io"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/upstreams"
)

// sharedLoop is a source whose waiting is shared, and the sink of a run whose store is always behind.
type sharedLoop struct {
	core.Sink
	event.Decoder
	frames, waits, waitsOnLoop int
	onLoop                     bool
	beforeRead                 func()
}

func (s *sharedLoop) BeforeRead(hook func()) { s.beforeRead = hook }
func (*sharedLoop) Close() error             { return nil }
func (*sharedLoop) TryFlush() bool           { return false }

func (*sharedLoop) Decode(*event.Frame, func(*event.Event)) error { return nil }

func (s *sharedLoop) Next(*event.Frame) error {
	if s.frames--; s.frames < 0 {
		return io.EOF
	}
	return nil
}

func (s *sharedLoop) WhileReady(step func() bool) {
	s.onLoop = true
	for s.beforeRead(); step(); s.beforeRead() {
	}
	s.onLoop = false
}

func (s *sharedLoop) Flush() {
	if s.waits++; s.onLoop {
		s.waitsOnLoop++
	}
}

func TestAPumpWaitsForTheStoreOnItsOwnGoroutine(t *testing.T) {
	s := &sharedLoop{frames: 5}
	if err := upstreams.NewPump(s, s, nil).Read(s); !errors.Is(err, upstreams.ErrEarlyEnd) || s.waits < 5 || s.waitsOnLoop > 0 {
		t.Fatalf("got %v after %d waits, %d of them on the shared loop", err, s.waits, s.waitsOnLoop)
	}
}
