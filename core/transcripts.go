package core

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/dragoman/dragoman/core/event"
)

const (
	// transcriptCache bounds the bytes of all cached transcripts, and cachedSessions
	// their number, so that short ones, which are cheap to read again, do not fill it.
	transcriptCache = 64 << 20
	cachedSessions  = 4096
	// wholeTranscript is the largest one that is cached with its texts. Of a larger one the outline is.
	wholeTranscript = 2 << 20
)

// transcriptStore reads and extends the sessions' transcripts. It reads only the
// batches that its cache lacks, so a turn's cost does not follow the session's length.
type transcriptStore struct {
	journal Journal

	mu    sync.Mutex
	cache *simplelru.LRU[scoped, cachedTranscript]
	bytes int
}

type cachedTranscript struct {
	*transcriptLog
	bytes int
}

func newTranscriptStore(journal Journal) *transcriptStore {
	s := &transcriptStore{journal: journal}
	// The size is above 0, which is all that NewLRU checks.
	s.cache, _ = simplelru.NewLRU(cachedSessions, func(_ scoped, gone cachedTranscript) { s.bytes -= gone.bytes })
	return s
}

// whole returns a session's conversation with all that its messages hold.
func (s *transcriptStore) whole(ctx context.Context, key scoped, session *sessionDoc) (conversation, error) {
	c, err := s.outline(ctx, key, session)
	if err != nil || !c.outline {
		return c, err
	}
	return s.reread(ctx, key, session)
}

// reread is whole without trust in the cache or in the session's position.
func (s *transcriptStore) reread(ctx context.Context, key scoped, session *sessionDoc) (conversation, error) {
	return s.catchUp(ctx, key, session, newTranscriptLog(session))
}

// outline returns a session's conversation, of which a long one is only an outline.
func (s *transcriptStore) outline(ctx context.Context, key scoped, session *sessionDoc) (conversation, error) {
	log := s.cached(key, session)
	if c := log.snapshot(session); c.position >= session.Transcript {
		return c, nil
	}
	return s.catchUp(ctx, key, session, log)
}

func (s *transcriptStore) catchUp(ctx context.Context, key scoped, session *sessionDoc, log *transcriptLog) (conversation, error) {
	if err := s.read(ctx, key, log, ""); err != nil {
		return conversation{}, err
	}
	c := log.snapshot(session)
	if c.position < session.Transcript && !session.Deleting {
		return conversation{}, s.explainLoss(ctx, key, session)
	}
	s.keep(key, log)
	return c, nil
}

// explainLoss tells a transcript that has lost its end from one that is being deleted.
func (s *transcriptStore) explainLoss(ctx context.Context, key scoped, session *sessionDoc) error {
	var now sessionDoc
	data, _, err := s.journal.Get(ctx, key.key(spaceSession))
	if err != nil {
		return err
	}
	if codec.Unmarshal(data, &now) == nil && (now.Deleting || !now.Created.Equal(session.Created)) {
		return ErrNotFound
	}
	return fmt.Errorf("a transcript has lost its end: %w", ErrDamaged)
}

// read adds the batches that a log lacks, up to that of a run if one is named.
func (s *transcriptStore) read(ctx context.Context, key scoped, log *transcriptLog, lastRun string) error {
	var damage error
	err := s.journal.Read(ctx, key.key(spaceTranscript), log.end(), func(data []byte, position uint64) bool {
		var batch transcriptBatch
		if codec.Unmarshal(data, &batch) != nil {
			damage = fmt.Errorf("a transcript's batch: %w", ErrDamaged)
			return false
		}
		log.add(batch, len(data), position)
		return lastRun == "" || batch.Run != lastRun
	})
	return errors.Join(err, damage)
}

// append stores a batch behind c. It fails with [ErrConflict] if another came first.
func (s *transcriptStore) append(ctx context.Context, key scoped, session *sessionDoc, c conversation, batch transcriptBatch) (conversation, error) {
	data, err := codec.Marshal(batch)
	if err != nil {
		return c, errors.Join(ErrDamaged, err)
	}
	position, err := s.journal.Append(ctx, key.key(spaceTranscript), data, c.position)
	if err != nil {
		return c, err
	}
	return s.extend(key, session, c, batch, len(data), position), nil
}

// extend adds to c, and to the cache, a batch that has been stored behind it.
func (s *transcriptStore) extend(key scoped, session *sessionDoc, c conversation, batch transcriptBatch, bytes int, position uint64) conversation {
	c.log.add(batch, bytes, position)
	c = c.log.snapshot(session)
	s.keep(key, c.log)
	return c
}

// summary is the conversation as of a run's ending, or the latest if the run is not in it. With turnOnly it may lack the earlier turns.
func (s *transcriptStore) summary(ctx context.Context, key scoped, session *sessionDoc, run string, turnOnly bool) (event.Summary, error) {
	c, err := s.outline(ctx, key, session)
	if err == nil && (c.outline || c.turn.run != run || c.turn.end != len(c.messages)) {
		log := newTranscriptLog(session)
		if turnOnly && c.turn.run == run {
			log.position = c.turn.after
		}
		err = s.read(ctx, key, log, run)
		c = log.snapshot(&sessionDoc{})
	}
	if c.turn.run != run {
		return event.Summary{Earlier: c.messages}, err
	}
	return c.summary(), err
}

// cached returns the session's log, or an empty one.
func (s *transcriptStore) cached(key scoped, session *sessionDoc) *transcriptLog {
	s.mu.Lock()
	defer s.mu.Unlock()
	if entry, ok := s.cache.Get(key); ok && entry.created.Equal(session.Created) {
		return entry.transcriptLog
	}
	return newTranscriptLog(session)
}

func (s *transcriptStore) keep(key scoped, log *transcriptLog) {
	bytes := log.shrinkTo(wholeTranscript)
	s.mu.Lock()
	defer s.mu.Unlock()
	s.cache.Remove(key)
	s.cache.Add(key, cachedTranscript{log, bytes})
	for s.bytes += bytes; s.bytes > transcriptCache && s.cache.Len() > 1; {
		s.cache.RemoveOldest()
	}
}

// drop removes a transcript.
func (s *transcriptStore) drop(ctx context.Context, key scoped) error {
	s.mu.Lock()
	s.cache.Remove(key)
	s.mu.Unlock()
	return s.journal.Drop(ctx, key.key(spaceTranscript))
}
