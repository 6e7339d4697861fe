package core

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// documents reads and writes sessions and runs in the journal. It holds no state.
type documents struct {
	journal Journal
	// failed is told of each failure that persist rides out.
	failed func(error)
}

var (
	// errUnchanged makes an update write nothing.
	errUnchanged = errors.New("unchanged")
	// errStepwise reports that a transaction did not suit, and that nothing of it was stored.
	errStepwise = errors.New("it takes one write at a time")
	// indexEntry is the value of a document whose key is all that it says.
	indexEntry = []byte("{}")
)

// isVerdict tells an answer from the store from a failure to reach it.
func isVerdict(err error) bool {
	return errors.Is(err, ErrConflict) || errors.Is(err, ErrNotFound) || errors.Is(err, ErrDamaged) || CodeOf(err) != ""
}

func unlessGone(err error) error {
	if errors.Is(err, ErrNotFound) {
		return nil
	}
	return err
}

func (d *documents) get(ctx context.Context, key Key, into any) (revision uint64, err error) {
	data, revision, err := d.journal.Get(ctx, key)
	if err != nil {
		return 0, err
	}
	if err := codec.Unmarshal(data, into); err != nil {
		return 0, fmt.Errorf("a %s document: %w", key[0], ErrDamaged)
	}
	return revision, nil
}

func (d *documents) put(ctx context.Context, key Key, doc any, revision uint64) (uint64, error) {
	data, err := marshalDocument(doc)
	if err != nil {
		return 0, err
	}
	return d.journal.Put(ctx, key, data, revision)
}

func marshalDocument(doc any) ([]byte, error) {
	data, err := codec.Marshal(doc)
	if err != nil {
		return nil, refuse(CodeInvalid, "the request holds malformed JSON")
	}
	return data, nil
}

// mark writes an index entry.
func (d *documents) mark(ctx context.Context, key Key) error {
	if _, err := d.journal.Put(ctx, key, indexEntry, 0); !errors.Is(err, ErrConflict) {
		return err
	}
	return nil
}

// loadSession returns a blank document for a session that does not exist.
func (d *documents) loadSession(ctx context.Context, key scoped) (*sessionDoc, error) {
	doc := &sessionDoc{}
	revision, err := d.get(ctx, key.key(spaceSession), doc)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	doc.ID, doc.revision = key.id, revision
	return doc, nil
}

func (d *documents) existingSession(ctx context.Context, key scoped) (*sessionDoc, error) {
	if checkID("session", key.id) != nil {
		return nil, ErrNotFound
	}
	doc, err := d.loadSession(ctx, key)
	if err == nil && (!doc.exists() || doc.Deleting) {
		err = ErrNotFound
	}
	return doc, err
}

// changeSession updates a session that must exist.
func (d *documents) changeSession(ctx context.Context, key scoped, change func(*sessionDoc) error) (*sessionDoc, error) {
	if checkID("session", key.id) != nil {
		return nil, ErrNotFound
	}
	return d.updateSession(ctx, key, func(doc *sessionDoc) error {
		if !doc.exists() {
			return ErrNotFound
		}
		return change(doc)
	})
}

// updateSession applies change by compare-and-set, again after each conflict.
func (d *documents) updateSession(ctx context.Context, key scoped, change func(*sessionDoc) error) (*sessionDoc, error) {
	for {
		doc, err := d.loadSession(ctx, key)
		if err != nil {
			return nil, err
		}
		if err := change(doc); errors.Is(err, errUnchanged) {
			return doc, nil
		} else if err != nil {
			return doc, err
		}
		if doc.revision, err = d.put(ctx, key.key(spaceSession), doc, doc.revision); !errors.Is(err, ErrConflict) {
			return doc, err
		}
	}
}

// updateLoaded is updateSession with a first try that spares the read, on a
// document that the caller has loaded and now gives up. Only a write that
// succeeds proves that it was still current.
func (d *documents) updateLoaded(ctx context.Context, key scoped, doc *sessionDoc, change func(*sessionDoc) error) (_ *sessionDoc, err error) {
	if change(doc) == nil {
		if doc.revision, err = d.put(ctx, key.key(spaceSession), doc, doc.revision); !errors.Is(err, ErrConflict) {
			return doc, err
		}
	}
	return d.updateSession(ctx, key, change)
}

func (d *documents) loadRun(ctx context.Context, key scoped) (*runDoc, error) {
	doc := &runDoc{}
	revision, err := d.get(ctx, key.key(spaceRun), doc)
	if err != nil {
		return nil, err
	}
	doc.Principal, doc.revision = key.Principal, revision
	return doc, nil
}

// readLog visits the batches past a position until visit returns false.
func (d *documents) readLog(ctx context.Context, run scoped, after uint64, visit func(b batch, position uint64) bool) error {
	var damage error
	err := d.journal.Read(ctx, run.key(spaceLog), after, func(data []byte, position uint64) bool {
		var b batch
		b, damage = parseBatch(data)
		return damage == nil && visit(b, position)
	})
	return errors.Join(err, damage)
}

// persist repeats a write until it succeeds, is refused, or ctx ends.
func (d *documents) persist(ctx context.Context, write func(context.Context) error) error {
	for attempt := 0; ; attempt++ {
		once, cancel := context.WithTimeout(ctx, storeTimeout)
		err := write(once)
		cancel()
		if err == nil || isVerdict(err) {
			return err
		}
		if ctx.Err() == nil {
			d.failed(err)
		}
		if !clock.Sleep(ctx, backoff(attempt, time.Second)) {
			return err
		}
	}
}
