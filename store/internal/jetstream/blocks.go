package jetstream

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"hash"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/minio/highwayhash"

	"github.com/dragoman/dragoman/core"
)

// A server that starts discards the rest of a damaged block without a word, so
// a folder's files are checked before one is started on them.

// A record is its length (4 bytes), sequence (8), time (8) and subject's length
// (2), the subject, the length of the headers (4) if it has any, the headers and
// data, and a checksum.
const (
	recordHead, recordSum = 22, 8
	hasHeaders            = 1 << 31
	sequenceFlags         = 3 << 62
)

// verifyStream checks that a stream's blocks are whole, and reach as far as its index says.
func verifyStream(dir string, in stream) error {
	messages := os.DirFS(filepath.Join(dir, "jetstream", "$G", "streams", in.name, "msgs"))
	blocks, err := fs.Glob(messages, "*.blk")
	if err != nil || len(blocks) == 0 {
		return cmp.Or(err, fmt.Errorf("%w: the stream %s has no files", core.ErrDamaged, in.name))
	}
	slices.SortFunc(blocks, func(a, b string) int { return cmp.Or(len(a)-len(b), strings.Compare(a, b)) })
	var end uint64
	for i, block := range blocks {
		data, err := fs.ReadFile(messages, block)
		if err != nil {
			return err
		}
		rest, last := skipRecords(data, in.name+"-"+strings.TrimSuffix(block, ".blk"))
		if end = max(end, last); len(rest) > 0 && (i < len(blocks)-1 || !torn(rest, last)) {
			return fmt.Errorf("%w: %s of the stream %s cannot be read from byte %d on", core.ErrDamaged, block, in.name, len(data)-len(rest))
		}
	}
	index, _ := fs.ReadFile(messages, "index.db") // a crash may leave none
	if end < lastIndexed(index, in.name) {
		return fmt.Errorf("%w: the end of the stream %s is missing", core.ErrDamaged, in.name)
	}
	return nil
}

func checksummer(name string) hash.Hash64 {
	key := sha256.Sum256([]byte(name))
	sum, _ := highwayhash.New64(key[:]) // the key has the right length
	return sum
}

// skipRecords returns what follows the whole records of a block, and their highest sequence.
func skipRecords(data []byte, name string) (rest []byte, last uint64) {
	for sum := checksummer(name); len(data) >= recordHead; sum.Reset() {
		word := binary.LittleEndian.Uint32(data)
		length, subjectEnd := int(word&^hasHeaders), recordHead+int(binary.LittleEndian.Uint16(data[20:]))
		body := subjectEnd
		if word&hasHeaders != 0 {
			body += 4
		}
		if length > len(data) || body+recordSum > length {
			break
		}
		sum.Write(data[4:20])
		sum.Write(data[recordHead:subjectEnd])
		sum.Write(data[body : length-recordSum])
		if !bytes.Equal(sum.Sum(nil), data[length-recordSum:length]) {
			break
		}
		last, data = max(last, binary.LittleEndian.Uint64(data[4:])&^sequenceFlags), data[length:]
	}
	return data, last
}

// torn reports whether the end of the last block is a write that a crash cut short, and so was never acknowledged.
func torn(rest []byte, last uint64) bool {
	if len(rest) < recordHead || len(bytes.Trim(rest, "\x00")) == 0 {
		return true
	}
	length, sequence := int(binary.LittleEndian.Uint32(rest)&^hasHeaders), binary.LittleEndian.Uint64(rest[4:])&^sequenceFlags
	return length > len(rest) && length <= 2*maxPartBytes && (last == 0 || sequence <= last+1)
}

// lastIndexed reads an index: two bytes of version, then the varints messages,
// bytes, first sequence, first time and last sequence. It is 0 if that fails.
func lastIndexed(index []byte, name string) (last uint64) {
	end, sum := len(index)-recordSum, checksummer(name)
	if end < 2 {
		return 0
	}
	if sum.Write(index[:end]); !bytes.Equal(sum.Sum(nil), index[end:]) {
		return 0
	}
	fields := bytes.NewReader(index[2:end])
	for range 5 {
		last, _ = binary.ReadUvarint(fields) // 0 past the end
	}
	return last
}
