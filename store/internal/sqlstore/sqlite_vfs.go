package sqlstore

import (
	"bytes"
	"encoding/binary"
	"errors"
	"syscall"

	"github.com/ncruces/go-sqlite3"
	"github.com/ncruces/go-sqlite3/util/vfsutil"
	"github.com/ncruces/go-sqlite3/vfs"
)

// secure_delete clears a row where it is. But a row that SQLite has moved to
// another page may have left a copy in the unused middle of its old one, so this
// file system clears that part of each page on its way to the database file.
const wipingName = "dragoman"

func init() { vfs.Register(wipingName, wipingVFS{vfs.Find("os")}) }

// The first byte of the leaf pages, which hold all rows and all keys. Any other
// page starts with a smaller type, or with a page number, hence maxPages.
const (
	indexLeaf, tableLeaf = 10, 13
	maxPages             = indexLeaf<<24 - 1
	leafHeader           = 8
	checksumBytes        = 8
)

type wipingVFS struct{ vfs.VFS }

func (w wipingVFS) OpenFilename(name *vfs.Filename, flags vfs.OpenFlag) (vfs.File, vfs.OpenFlag, error) {
	file, granted, err := vfsutil.WrapOpenFilename(w.VFS, name, flags)
	if err != nil {
		return nil, granted, err
	}
	if flags&vfs.OPEN_WAL != 0 {
		return &joiningFile{File: wipingFile{file, false}}, granted, nil
	}
	return wipingFile{file, flags&vfs.OPEN_MAIN_DB != 0}, granted, nil
}

type wipingFile struct {
	vfs.File
	isDatabase bool
}

func (f wipingFile) SharedMemory() vfs.SharedMemory { return vfsutil.WrapSharedMemory(f.File) }

// DeviceCharacteristics leaves out what needs methods that are not passed on.
func (f wipingFile) DeviceCharacteristics() vfs.DeviceCharacteristic {
	return f.File.DeviceCharacteristics() &^ vfs.IOCAP_BATCH_ATOMIC
}

func (f wipingFile) WriteAt(data []byte, offset int64) (int, error) {
	if f.isDatabase && len(data) == pageSize && (data[0] == indexLeaf || data[0] == tableLeaf) {
		wipeUnused(data)
	}
	n, err := f.File.WriteAt(data, offset)
	if errors.Is(err, syscall.EDQUOT) || errors.Is(err, syscall.EFBIG) {
		err = sqlite3.FULL // as for a full disk
	}
	return n, err
}

// wipeUnused clears what lies between a leaf's cell pointers and its cells. See https://sqlite.org/fileformat2.html#b_tree_pages.
func wipeUnused(page []byte) {
	from, to := leafHeader+2*int(binary.BigEndian.Uint16(page[3:])), int(binary.BigEndian.Uint16(page[5:]))
	if from >= to || to > pageSize-checksumBytes || bytes.Count(page[from:to], []byte{0}) == to-from {
		return
	}
	clear(page[from:to])
	// The checksum has been set already. See https://sqlite.org/cksumvfs.html.
	var first, second uint32
	for ; len(page) > checksumBytes; page = page[8:] {
		first += binary.LittleEndian.Uint32(page) + second
		second += binary.LittleEndian.Uint32(page[4:]) + first
	}
	binary.LittleEndian.PutUint32(page, first)
	binary.LittleEndian.PutUint32(page[4:], second)
}
