// Package document describes what package core stores, as far as the stores
// must understand it: to index it, to check it and to renumber its positions.
package document

import (
	"time"
	"unsafe"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

// The first segment of a key.
const (
	SpaceSession    = "session"
	SpaceRun        = "run"
	SpaceLog        = "log"
	SpaceTranscript = "transcript"
	SpaceFile       = "file"
	SpaceReplica    = "replica"
	SpaceSwept      = "swept"
)

// Name is a key of the form SPACE/TENANT/USER/ID.
type Name struct{ Space, Tenant, User, ID string }

// NameOf is the zero Name for a key of any other form.
func NameOf(key core.Key) Name {
	if len(key) != 4 {
		return Name{}
	}
	return Name{key[0], key[1], key[2], key[3]}
}

// In is the key with the same owner and id in another space.
func (n Name) In(space string) core.Key { return core.Key{space, n.Tenant, n.User, n.ID} }

// Session is a document in [SpaceSession].
type Session struct {
	core.Session
	// Transcript is the last position of the session's log in [SpaceTranscript].
	Transcript uint64    `json:"transcript"`
	Expires    time.Time `json:"expires"`
	Deleting   bool      `json:"deleting"`
}

// Run is a document in [SpaceRun].
type Run struct {
	Session  string           `json:"session"`
	Mode     string           `json:"mode"`
	Dialect  string           `json:"dialect"`
	Upstream string           `json:"upstream"`
	State    core.State       `json:"state"`
	Code     string           `json:"code"`
	Reason   string           `json:"reason"`
	Usage    event.TokenUsage `json:"usage"`
	Created  time.Time        `json:"created"`
	Finished time.Time        `json:"finished"`
	Expires  time.Time        `json:"expires"`
	// AliasOf makes the document only another name for that run.
	AliasOf string `json:"alias_of"`
}

// Turn is a batch of a log in [SpaceTranscript]. The conversation after it is
// the first Keep messages before it, and then Messages.
type Turn struct {
	Run      string `json:"run"`
	Keep     int64  `json:"keep"`
	Messages []struct {
		ID   string `json:"id"`
		Role string `json:"role"`
		Text string `json:"text"`
		// Time is in Unix milliseconds.
		Time int64 `json:"time"`
	} `json:"messages"`
}

// Decode reads a stored value without copying it, so the result's strings last
// only while value is unchanged. It fails with [core.ErrDamaged].
func Decode[T Session | Run | Turn](value []byte) (decoded T, err error) {
	if sonic.UnmarshalString(unsafe.String(unsafe.SliceData(value), len(value)), &decoded) != nil {
		return decoded, core.ErrDamaged
	}
	return decoded, nil
}
