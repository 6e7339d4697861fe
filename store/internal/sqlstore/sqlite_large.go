package sqlstore

import (
	"errors"
	"slices"
	"strings"
)

// batchArgument is the place of the value among the arguments of insertBatch.
const batchArgument = 4

func largeBatch(s statement) (batch []byte, large bool) {
	if strings.HasPrefix(s.sql, insertBatch) {
		batch, _ = s.args[batchArgument].([]byte)
	}
	return batch, len(batch) > largeValue
}

// insertInPieces inserts an empty batch and then fills it, within the caller's
// transaction. As a parameter, SQLite would hold three copies of it.
func (c *sqliteConn) insertInPieces(s statement, batch []byte) (inserted int64, err error) {
	const pieceSize = 64 << 10
	s.args = slices.Clone(s.args)
	s.args[batchArgument] = []byte{0}
	if inserted, err = c.exec(s); err != nil || inserted == 0 {
		return 0, err
	}
	row := c.LastInsertRowID()
	if _, err := c.exec(sql(`UPDATE batches SET value = zeroblob($1) WHERE rowid = $2`, int64(len(batch)), row)); err != nil {
		return 0, err
	}
	blob, err := c.OpenBlob("main", "batches", "value", row, true)
	if err != nil {
		return 0, sqliteError(err)
	}
	for ; len(batch) > 0 && err == nil; batch = batch[min(len(batch), pieceSize):] {
		_, err = blob.Write(batch[:min(len(batch), pieceSize)])
	}
	return inserted, sqliteError(errors.Join(err, blob.Close()))
}
