package core

import (
	"encoding/json"
	"maps"
	"slices"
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
	spaceUsage      = "usage"
	spaceSpent      = "spent"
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

// clone is a copy that can be changed.
func (s *sessionDoc) clone() *sessionDoc {
	c := *s
	c.Queue, c.Withdrawn, c.Upstreams = slices.Clone(s.Queue), slices.Clone(s.Withdrawn), maps.Clone(s.Upstreams)
	if s.Goal != nil {
		c.Goal = new(*s.Goal)
	}
	return &c
}

// isDriving reports whether a run is the active one, and a replica's.
func (s *sessionDoc) isDriving(run, replica string) bool {
	return s.Active == run && s.Owner == replica
}

func (s *sessionDoc) setUpstream(name, id string) {
	if s.Upstreams == nil {
		s.Upstreams = map[string]string{}
	}
	s.Upstreams[name] = id
}

type runDoc struct {
	RunInfo
	// Request, and the Roles of who made it, are kept until the run has ended.
	Request *Request  `json:"request,omitempty"`
	Roles   []string  `json:"roles,omitempty"`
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
