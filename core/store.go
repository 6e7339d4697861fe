package core

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
)

// The first segment of each key. docs/storage.md describes what they hold.
const (
	spaceSession    = "session"
	spaceRun        = "run"
	spaceLog        = "log"
	spaceTranscript = "transcript"
	spaceFile       = "file"
	spaceFeedback   = "feedback"
	spaceHidden     = "hidden"
	spaceReplica    = "replica"
	spaceOwned      = "owned"
	spaceExpiry     = "expiry"
)

func (s scoped) key(space string, more ...string) Key {
	return append(Key{space, s.Tenant, s.User, s.id}, more...)
}

func (s scoped) ownedKey(replica string) Key { return Key{spaceOwned, replica, s.Tenant, s.User, s.id} }

// scopedAt reads the tenant, user and id that end a key.
func scopedAt(key Key) scoped {
	tail := key[len(key)-3:]
	return scoped{Principal{tail[0], tail[1]}, tail[2]}
}

func (i *RunInfo) key() scoped        { return scoped{i.Principal, i.ID} }
func (i *RunInfo) sessionKey() scoped { return scoped{i.Principal, i.Session} }

type sessionDoc struct {
	Session
	// Owner drives the Active run, and Handle is the agent's name for it.
	Owner  string `json:"owner,omitempty"`
	Handle Handle `json:"handle,omitzero"`
	// Upstreams holds each agent's own id of this conversation.
	Upstreams map[string]string `json:"upstreams,omitempty"`
	// Transcript is the last position of the transcript's log.
	Transcript uint64 `json:"transcript,omitempty"`
	// Cut is the number of its messages that are left, from a truncation until the next turn is stored.
	Cut *int `json:"cut,omitempty"`
	// KnownTo is the upstream that has had the latest turn. Rewritten says that it has not seen the conversation as it is now.
	KnownTo   string          `json:"known_to,omitempty"`
	Rewritten bool            `json:"rewritten,omitempty"`
	State     json.RawMessage `json:"state,omitempty"`
	Expires   time.Time       `json:"expires,omitzero"`
	// Orphan is true while the last run is one that was interrupted.
	Orphan bool `json:"orphan,omitempty"`
	// Deleting keeps runs out. The replica Deleter has the deletion to itself until DeleteBy.
	Deleting bool      `json:"deleting,omitempty"`
	Deleter  string    `json:"deleter,omitempty"`
	DeleteBy time.Time `json:"delete_by,omitzero"`
	// Withdrawn holds the runs that were cancelled in the queue, and so are in no transcript.
	Withdrawn []string `json:"withdrawn,omitempty"`

	revision uint64
}

func (s *sessionDoc) exists() bool { return s.revision != 0 }

func (s *sessionDoc) setUpstream(name, id string) {
	if s.Upstreams == nil {
		s.Upstreams = map[string]string{}
	}
	s.Upstreams[name] = id
}

type runDoc struct {
	RunInfo
	// Request is kept until the run has ended.
	Request *Request  `json:"request,omitempty"`
	Merge   *merge    `json:"merge,omitempty"`
	Expires time.Time `json:"expires,omitzero"`
	// AliasOf makes the document another name for that run, from AfterPrompts prompts on.
	AliasOf      string   `json:"alias_of,omitempty"`
	AfterPrompts int      `json:"after_prompts,omitempty"`
	Aliases      []string `json:"aliases,omitempty"`
	// Usage, and the Code of an error, are set at the ending, for the store's own tables.
	Usage event.TokenUsage `json:"usage,omitzero"`
	Code  string           `json:"code,omitempty"`

	revision uint64
}

var codec = sonic.Config{CopyString: true, ValidateString: true, CompactMarshaler: true}.Froze()

// errUnchanged makes an update write nothing.
var errUnchanged = errors.New("unchanged")

// isVerdict tells an answer from the store from a failure to reach it.
func isVerdict(err error) bool {
	return errors.Is(err, ErrConflict) || errors.Is(err, ErrNotFound) || errors.Is(err, errDamaged) || CodeOf(err) != ""
}

func (e *Engine) get(ctx context.Context, key Key, into any) (revision uint64, err error) {
	data, revision, err := e.journal.Get(ctx, key)
	if err != nil {
		return 0, err
	}
	if err := codec.Unmarshal(data, into); err != nil {
		return 0, fmt.Errorf("a %s document: %w", key[0], errDamaged)
	}
	return revision, nil
}

func (e *Engine) put(ctx context.Context, key Key, doc any, revision uint64) (uint64, error) {
	data, err := codec.Marshal(doc)
	if err != nil {
		return 0, refuse(CodeInvalid, "the request holds malformed JSON")
	}
	return e.journal.Put(ctx, key, data, revision)
}

// mark writes an index entry, whose key is all that it says.
func (e *Engine) mark(ctx context.Context, key Key) error {
	if _, err := e.journal.Put(ctx, key, []byte("{}"), 0); !errors.Is(err, ErrConflict) {
		return err
	}
	return nil
}

// loadSession returns a blank document for a session that does not exist.
func (e *Engine) loadSession(ctx context.Context, key scoped) (*sessionDoc, error) {
	doc := &sessionDoc{}
	revision, err := e.get(ctx, key.key(spaceSession), doc)
	if err != nil && !errors.Is(err, ErrNotFound) {
		return nil, err
	}
	doc.ID, doc.revision = key.id, revision
	return doc, nil
}

// updateSession applies change by compare-and-set, again after each conflict.
func (e *Engine) updateSession(ctx context.Context, key scoped, change func(*sessionDoc) error) (*sessionDoc, error) {
	for {
		doc, err := e.loadSession(ctx, key)
		if err != nil {
			return nil, err
		}
		if err := change(doc); errors.Is(err, errUnchanged) {
			return doc, nil
		} else if err != nil {
			return doc, err
		}
		if doc.revision, err = e.put(ctx, key.key(spaceSession), doc, doc.revision); !errors.Is(err, ErrConflict) {
			return doc, err
		}
	}
}

// updateLoaded is updateSession with a first try that spares the read, on a
// document that the caller has loaded and now gives up. Only a write that
// succeeds proves that it was still current.
func (e *Engine) updateLoaded(ctx context.Context, key scoped, doc *sessionDoc, change func(*sessionDoc) error) (_ *sessionDoc, err error) {
	if change(doc) == nil {
		if doc.revision, err = e.put(ctx, key.key(spaceSession), doc, doc.revision); !errors.Is(err, ErrConflict) {
			return doc, err
		}
	}
	return e.updateSession(ctx, key, change)
}

func (e *Engine) loadRun(ctx context.Context, key scoped) (*runDoc, error) {
	doc := &runDoc{}
	revision, err := e.get(ctx, key.key(spaceRun), doc)
	if err != nil {
		return nil, err
	}
	doc.Principal, doc.revision = key.Principal, revision
	return doc, nil
}

// readLog visits the batches past a position until visit returns false.
func (e *Engine) readLog(ctx context.Context, run scoped, after uint64, visit func(b batch, position uint64) bool) error {
	var damage error
	err := e.journal.Read(ctx, run.key(spaceLog), after, func(data []byte, position uint64) bool {
		var b batch
		b, damage = parseBatch(data)
		return damage == nil && visit(b, position)
	})
	return errors.Join(err, damage)
}
