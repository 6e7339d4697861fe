package core

import (
	"errors"
	"time"
)

// command is a call on a live run. It travels to the owner as JSON, and may be
// repeated when a reply is lost.
type command struct {
	Verb      string    `json:"verb"`
	Principal Principal `json:"principal"`
	Run       string    `json:"run"`
	// ID tells a repeated steer or answer from a second one.
	ID      string   `json:"id,omitempty"`
	Text    string   `json:"text,omitempty"`
	Origin  string   `json:"origin,omitempty"`
	Paused  bool     `json:"paused,omitempty"`
	Answers []Answer `json:"answers,omitempty"`
	Caller  Caller   `json:"caller,omitzero"`
	Follow  follow   `json:"follow,omitzero"`
}

// follow is how far a follower's feed is, and what its watchers need.
type follow struct {
	End      int64  `json:"end,omitempty"`
	Stored   int64  `json:"stored,omitempty"`
	Position uint64 `json:"position,omitempty"`
	Horizon  int64  `json:"horizon,omitempty"`
	// Live asks for records before they are stored. Shaped asks for commits, though for deltas none before Due.
	Live   bool  `json:"live,omitempty"`
	Shaped bool  `json:"shaped,omitempty"`
	Due    int64 `json:"due,omitempty"`
}

const (
	verbSync   = "sync"
	verbStatus = "status"
	verbYield  = "yield"
	verbCancel = "cancel"
	verbSteer  = "steer"
	verbPause  = "pause"
	verbAnswer = "answer"
)

type reply struct {
	Error   *Error `json:"error,omitempty"`
	NotHere bool   `json:"not_here,omitempty"`
	State   State  `json:"state,omitempty"`
	Prompts int    `json:"prompts,omitempty"`
	// Records continue a follower's log, unless it is Behind and must read the
	// journal. The log is stored up to Stored, in the batch at Position.
	Records  []byte `json:"records,omitempty"`
	Behind   bool   `json:"behind,omitempty"`
	Stored   int64  `json:"stored,omitempty"`
	Position uint64 `json:"position,omitempty"`
	Horizon  int64  `json:"horizon,omitempty"`
}

const (
	// syncWait is how long an owner holds a follower's call when nothing happens.
	syncWait = time.Second
	// sendTimeout bounds one call to an owner, which may be frozen.
	sendTimeout = 3 * time.Second
	yieldWait   = 300 * time.Millisecond
)

var errNotHere = errors.New("the run is not on that replica")

func unstored() *Error {
	return refuse(CodeUnavailable, "the proxy's store is unavailable; the request takes effect when it is back").retryAfter(2 * time.Second)
}
