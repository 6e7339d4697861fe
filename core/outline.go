package core

import (
	"context"
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
)

// Outline is a [Transcript] for one who needs only some messages whole. In a long
// conversation, Messages have only their ids, roles, times, first words and file names.
type Outline struct {
	Transcript

	engine *Engine
	key    scoped
	// places is nil if Messages are whole.
	places []storedPlace
}

// storedPlace finds a message in the batch that follows a position.
type storedPlace struct {
	after uint64
	index int
}

// Outline reads a session's conversation, at a cost that does not follow the length of its texts once it is cached.
func (e *Engine) Outline(ctx context.Context, who Principal, id string) (*Outline, error) {
	key := scoped{who, id}
	transcript, c, err := e.readTranscript(ctx, key, e.transcripts.outline)
	if err != nil {
		return nil, err
	}
	o := &Outline{Transcript: transcript, engine: e, key: key}
	if c.outline {
		o.places = c.places
	}
	return o, nil
}

// Whole returns Messages[from:to] with all that they hold.
func (o *Outline) Whole(ctx context.Context, from, to int) ([]event.Message, error) {
	wanted := o.Messages[from:to]
	if o.places == nil || len(wanted) == 0 {
		return wanted, nil
	}
	ctx, cancel := o.engine.bounded(ctx, storeTimeout)
	defer cancel()
	whole, places := make([]event.Message, 0, len(wanted)), o.places[from:to]
	var damage error
	after := places[0].after
	err := o.engine.journal.Read(ctx, o.key.key(spaceTranscript), after, func(data []byte, position uint64) bool {
		var batch transcriptBatch
		if places[0].after == after && codec.Unmarshal(data, &batch) != nil { // the others were taken back
			damage = fmt.Errorf("a transcript's batch: %w", ErrDamaged)
			return false
		}
		for ; len(places) > 0 && places[0].after == after && places[0].index < len(batch.Messages); places = places[1:] {
			m, outline := batch.Messages[places[0].index], &wanted[len(whole)]
			m.ID, m.Run = outline.ID, outline.Run
			whole = append(whole, m)
		}
		after = position
		return len(places) > 0
	})
	if err = errors.Join(err, damage); err == nil && len(places) > 0 {
		err = ErrNotFound // the session has been deleted
	}
	return whole, o.engine.explain(err, "session")
}
