package core

import "context"

// Transactor is a [Journal] that can store several writes at once. The engine
// then needs one commit to start a run, and one to end it.
type Transactor interface {
	// Begin returns an empty transaction. It does no I/O, and one that is never committed needs no clean-up.
	Begin() Transaction
}

// Transaction gathers writes of different keys, for one goroutine. They mean
// what those of [Journal] do, and return the revision or position that they
// will have. It may keep the slices that it is given.
type Transaction interface {
	Put(key Key, value []byte, revision uint64) uint64
	Delete(key Key)
	Append(log Key, batch []byte, after uint64) uint64
	// Commit stores all of the writes or none, and returns [ErrConflict] if any
	// of them would. After another error they may be stored or not. Calling it
	// again then succeeds, and stores them once.
	Commit(ctx context.Context) error
}

// begin returns nil if the journal has no transactions.
func (d *documents) begin() Transaction {
	if journal, ok := d.journal.(Transactor); ok {
		return journal.Begin()
	}
	return nil
}

// putIn is put within a transaction.
func putIn(tx Transaction, key Key, doc any, revision uint64) (uint64, error) {
	data, err := marshalDocument(doc)
	if err != nil {
		return 0, err
	}
	return tx.Put(key, data, revision), nil
}
