package sse

import (
	"fmt"
	"io"
)

// ErrCut reports input that ended inside an event. It wraps io.ErrUnexpectedEOF.
var ErrCut = fmt.Errorf("the stream was cut in the middle of an event: %w", io.ErrUnexpectedEOF)

// TooLargeError reports an event past the size limit.
type TooLargeError struct{ Limit int }

func (e *TooLargeError) Error() string {
	const mebibyte = 1 << 20
	if e.Limit%mebibyte == 0 {
		return fmt.Sprintf("an event is too large: the size limit is %d MiB (%d bytes)", e.Limit/mebibyte, e.Limit)
	}
	return fmt.Sprintf("an event is too large: the size limit is %d bytes", e.Limit)
}
