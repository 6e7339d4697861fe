package backend

import (
	"errors"
	"fmt"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
)

// Health is the latest verdict on a store. It logs each change. Methods are goroutine-safe.
type Health struct {
	Log     zerolog.Logger
	problem atomic.Pointer[error]
}

// Set records what is wrong, or with nil that nothing is.
func (h *Health) Set(problem error) {
	switch {
	case problem == nil:
		if h.problem.Swap(nil) != nil {
			h.Log.Info().Msg("the store is available again")
		}
	case h.problem.Swap(&problem) == nil:
		h.Log.Error().Err(problem).Msg("the store takes no new turns")
	}
}

// Err is the problem that was last set.
func (h *Health) Err() error {
	if problem := h.problem.Load(); problem != nil {
		return *problem
	}
	return nil
}

// Failed names the operation in an error, but leaves the journal's verdicts bare.
func Failed(operation string, err error) error {
	switch {
	case err == nil:
		return nil
	case errors.Is(err, core.ErrConflict):
		return core.ErrConflict
	case errors.Is(err, core.ErrNotFound):
		return core.ErrNotFound
	}
	return fmt.Errorf("journal: %s: %w", operation, err)
}
