package core

import (
	"context"
	"errors"

	"github.com/dragoman/dragoman/core/event"
)

// FileSource reads the files that an agent made and serves itself. An [Upstream] may be one.
type FileSource interface {
	// ReadFile returns a file of a [event.Files] event with its Data in place of
	// its URL. It contacts no server but the agent's.
	ReadFile(ctx context.Context, caller *Caller, file event.File, limit int) (event.File, error)
}

var (
	// ErrFileElsewhere is a [FileSource]'s error for a file that its agent does not serve.
	ErrFileElsewhere = errors.New("the file is not on the agent's server")
	// ErrFileTooLarge is its error for one of more than limit bytes.
	ErrFileTooLarge = errors.New("the file is too large")
)
