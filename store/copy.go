package store

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/document"
	"github.com/dragoman/dragoman/store/internal/jetstream"
)

// Progress says how far a [Copy] has come.
type Progress struct {
	// Verifying is true in the second pass, which reads the copy back.
	Verifying bool
	// Done counts documents and batches of logs. Total is an estimate, and at least Done.
	Done, Total int64
}

var errNotEmpty = errors.New("it is not empty, and a copy goes only into an empty place")

// incompleteKey is a document that marks a database or cluster until a copy into it has been verified.
var incompleteKey = core.Key{"incomplete"}

// Copy copies all that one store holds into an empty place, and verifies it.
// The source may be in use, unless it is in JetStream. progress may be nil.
func Copy(ctx context.Context, from, to Options, progress func(Progress)) (err error) {
	if progress == nil {
		progress = func(Progress) {}
	}
	source, err := from.open(ctx, backend.Inspect)
	if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, source.Close()) }()
	if err := cmp.Or(from.blame(requireComplete(ctx, source)), to.check()); err != nil {
		return err
	}
	var failure error // which may be either side's
	fill := func(target backend.Engine) error {
		failure = transfer(ctx, source, target, progress)
		return failure
	}
	if to.isFolder() {
		err = to.blame(folder{&to}.fill(ctx, fill))
	} else {
		err = to.fillServer(ctx, fill)
	}
	return cmp.Or(failure, err)
}

func (f folder) fill(ctx context.Context, fill func(backend.Engine) error) error {
	if err := f.requireEmpty(); err != nil {
		return err
	}
	unlock, err := f.lock()
	if err != nil {
		return err
	}
	if err = f.requireEmpty(); err == nil {
		err = f.build(ctx, fill)
	}
	return errors.Join(err, unlock())
}

func (o *Options) fillServer(ctx context.Context, fill func(backend.Engine) error) error {
	target, err := o.open(ctx, backend.Fill)
	if err != nil {
		return err
	}
	if err = clearUnused(ctx, target); err == nil {
		_, err = target.Put(ctx, incompleteKey, nil, 0)
	}
	if err == nil {
		err = fill(target)
	}
	if streams, ok := target.(*jetstream.Store); ok && err == nil {
		err = streams.Renumber(ctx)
	}
	if err == nil {
		err = target.Delete(ctx, incompleteKey)
	}
	return o.blame(errors.Join(err, target.Close()))
}

// clearUnused empties a store that holds only what merely starting dragoman leaves.
func clearUnused(ctx context.Context, target backend.Engine) error {
	if err := requireComplete(ctx, target); err != nil {
		return err
	}
	var leftovers []core.Key
	err := target.Export(ctx, func(entry backend.Entry) error {
		if len(entry.Key) == 0 || entry.Key[0] != document.SpaceReplica && entry.Key[0] != document.SpaceSwept {
			return errNotEmpty
		}
		leftovers = append(leftovers, entry.Key)
		return nil
	})
	for i := 0; err == nil && i < len(leftovers); i++ {
		err = target.Delete(ctx, leftovers[i])
	}
	return err
}

func requireComplete(ctx context.Context, journal core.Journal) error {
	switch _, _, err := journal.Get(ctx, incompleteKey); {
	case err == nil:
		return errors.New("it holds a copy that was never finished; drop its schema or streams, and copy again")
	case errors.Is(err, core.ErrNotFound):
		return nil
	default:
		return err
	}
}

// The bounds of one import.
const (
	importEntries = 1000
	importBytes   = 1 << 20
)

// transfer copies every entry, and compares what it then reads from the target with what it wrote.
func transfer(ctx context.Context, source, target backend.Engine, progress func(Progress)) error {
	total, err := source.Count(ctx)
	if err != nil {
		return fmt.Errorf("read the source: %w", err)
	}
	var sent, found tally
	var pending []backend.Entry
	var size int
	var writeErr error
	flush := func() error {
		if err := target.Import(ctx, pending); err != nil {
			writeErr = fmt.Errorf("write the copy: %w", err)
		}
		pending, size = pending[:0], 0
		progress(Progress{Done: sent.count, Total: max(total, sent.count)})
		return writeErr
	}
	err = source.Export(ctx, func(entry backend.Entry) error {
		sent.add(entry)
		if pending, size = append(pending, entry), size+len(entry.Value); len(pending) < importEntries && size < importBytes {
			return nil
		}
		return flush()
	})
	if err != nil {
		return cmp.Or(writeErr, fmt.Errorf("read the source: %w", err))
	}
	if err := flush(); err != nil {
		return err
	}
	err = target.Export(ctx, func(entry backend.Entry) error {
		if !slices.Equal(entry.Key, incompleteKey) {
			if found.add(entry); found.count%importEntries == 0 || found.count == sent.count {
				progress(Progress{Verifying: true, Done: found.count, Total: max(sent.count, found.count)})
			}
		}
		return nil
	})
	if err == nil && found != sent {
		err = fmt.Errorf("the %d entries read back differ from the %d that were written", found.count, sent.count)
	}
	if err != nil {
		return fmt.Errorf("verify the copy: %w", err)
	}
	return nil
}

// tally sums the digests of entries, since engines export in different orders.
type tally struct {
	count int64
	sum   [2]uint64
}

func (t *tally) add(entry backend.Entry) {
	hash := sha256.New()
	fmt.Fprintf(hash, "%q%t", entry.Key, entry.Position == 0)
	hash.Write(entry.Value)
	digest := hash.Sum(nil)
	t.count++
	t.sum[0] += binary.BigEndian.Uint64(digest)
	t.sum[1] += binary.BigEndian.Uint64(digest[8:])
}
