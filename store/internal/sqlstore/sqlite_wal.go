package sqlstore

import (
	"encoding/binary"

	"github.com/ncruces/go-sqlite3/vfs"
)

// The layout of the write-ahead log. See https://sqlite.org/fileformat2.html#wal_file_format.
const (
	frameHeader = 24
	frameBytes  = frameHeader + pageSize
	// heldFrames bounds one joined write.
	heldFrames = 64
)

// joiningFile is a write-ahead log that takes a transaction in one write, where
// SQLite makes two for each page. All is written before the commit returns,
// which is before SQLite shows it to any reader. Close drops what is held, since it was rolled back.
type joiningFile struct {
	vfs.File
	held   []byte
	heldAt int64
	// commits is true if held ends in the header of a transaction's last frame.
	commits bool
}

func (f *joiningFile) WriteAt(data []byte, offset int64) (int, error) {
	follows := len(f.held) > 0 && offset == f.heldAt+int64(len(f.held))
	if !follows {
		if err := f.flush(); err != nil {
			return 0, err
		}
		f.heldAt = offset
	}
	var goesOn bool
	switch len(data) {
	case frameHeader:
		// No page follows a last header that stands alone if SQLite is only correcting checksums.
		f.commits = binary.BigEndian.Uint32(data[4:]) != 0
		goesOn = follows || !f.commits
	case pageSize:
		goesOn = follows && !f.commits && len(f.held) < heldFrames*frameBytes
	}
	if f.held = append(f.held, data...); !goesOn {
		if err := f.flush(); err != nil {
			return 0, err
		}
	}
	return len(data), nil
}

func (f *joiningFile) flush() (err error) {
	if len(f.held) > 0 {
		_, err = f.File.WriteAt(f.held, f.heldAt)
		f.held = f.held[:0]
	}
	return err
}

func (f *joiningFile) ReadAt(data []byte, offset int64) (int, error) {
	if err := f.flush(); err != nil {
		return 0, err
	}
	return f.File.ReadAt(data, offset)
}

func (f *joiningFile) Sync(flags vfs.SyncFlag) error {
	if err := f.flush(); err != nil {
		return err
	}
	return f.File.Sync(flags)
}

func (f *joiningFile) Truncate(size int64) error {
	if err := f.flush(); err != nil {
		return err
	}
	return f.File.Truncate(size)
}

func (f *joiningFile) Size() (int64, error) {
	size, err := f.File.Size()
	if len(f.held) > 0 {
		size = max(size, f.heldAt+int64(len(f.held)))
	}
	return size, err
}
