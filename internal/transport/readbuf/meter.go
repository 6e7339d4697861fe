package readbuf

import (
	"context"
	"io"
	"math/bits"

	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/rawio"
)

// Meter counts the frame that is being read from Source against a budget, and
// stops reading while there is no room. Small frames never touch the budget.
type Meter struct {
	Source io.Reader
	// Hold is closed by the source's owner, which also ends a wait.
	Hold *budget.Hold
	// NoWait makes Read return [rawio.ErrLater] once the frame is large.
	NoWait bool

	read, held int
}

// Large reports whether the frame has outgrown what is read without a hold.
func (m *Meter) Large() bool { return m.read > budget.Small }

// EndFrame says that a frame is whole. Its memory counts until the next Read.
func (m *Meter) EndFrame() { m.read = 0 }

func (m *Meter) Read(p []byte) (int, error) {
	need := 0
	if m.Large() {
		if m.NoWait {
			return 0, rawio.ErrLater
		}
		need = 2 << bits.Len(uint(m.read)) // a Buffer, and one copy to grow it or to join lines
	}
	if need != m.held {
		if err := m.Hold.Set(context.Background(), need); err != nil {
			return 0, err
		}
		m.held = need
	}
	// A longer read could bring much of the next frame, uncounted.
	n, err := m.Source.Read(p[:min(len(p), budget.Small)])
	m.read += n
	return n, err
}

// Backlogged implements [Backlogger].
func (m *Meter) Backlogged() bool {
	source, knows := m.Source.(Backlogger)
	return knows && source.Backlogged()
}
