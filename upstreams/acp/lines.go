package acp

import (
	"bufio"
	"errors"
	"io"
)

// lineReader splits a program's output into lines of bounded length.
type lineReader struct {
	source *bufio.Reader
	limit  int
}

func newLineReader(source io.Reader, limit int) *lineReader {
	return &lineReader{bufio.NewReaderSize(source, 32<<10), limit}
}

// next returns a line, which is valid until the next call. One past the limit
// is cut to it. A last line that was never ended is dropped.
func (r *lineReader) next() (line []byte, whole bool, err error) {
	var long []byte
	for size := 0; ; {
		piece, err := r.source.ReadSlice('\n')
		if size += len(piece); err == nil && long == nil {
			line = piece[:len(piece)-1]
			return line[:min(len(line), r.limit)], len(line) <= r.limit, nil
		}
		long = append(long, piece[:min(len(piece), r.limit-len(long))]...)
		if err == nil {
			return long[:min(size-1, r.limit)], size-1 <= r.limit, nil
		}
		if !errors.Is(err, bufio.ErrBufferFull) {
			return nil, false, err
		}
	}
}
