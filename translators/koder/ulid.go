package koder

import (
	"encoding/binary"
	"hash/crc32"

	"github.com/oklog/ulid/v2"
)

const idPrefix = `"evt_`

// eventIDs derives ULIDs from the log: 48 bits of time, 32 of the run's id and
// 48 of seq. They ascend as long as the time does not fall.
type eventIDs struct {
	run  uint32
	text [len(idPrefix) + ulid.EncodedSize + 1]byte
}

func newEventIDs(run string) eventIDs {
	ids := eventIDs{run: crc32.ChecksumIEEE([]byte(run))}
	copy(ids.text[:], idPrefix)
	ids.text[len(ids.text)-1] = '"'
	return ids
}

// at returns a JSON string that is valid until the next call.
func (ids *eventIDs) at(millis, seq int64) []byte {
	var id ulid.ULID
	binary.BigEndian.PutUint64(id[8:], uint64(seq))
	binary.BigEndian.PutUint64(id[:8], uint64(millis)<<16)
	binary.BigEndian.PutUint32(id[6:], ids.run)
	_ = id.MarshalTextTo(ids.text[len(idPrefix) : len(ids.text)-1]) // fails only on a wrong length
	return ids.text[:]
}
