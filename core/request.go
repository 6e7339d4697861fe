package core

import (
	"encoding/json"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// Request asks for a turn.
type Request struct {
	Principal Principal `json:"-"`
	Caller    Caller    `json:"-"`
	// Session is created if it is unknown, and Run must be new. Either is minted if empty.
	Session string `json:"-"`
	Run     string `json:"-"`
	// Dialect is the client's.
	Dialect string `json:"dialect,omitempty"`
	// Upstream must name a route if it is set. Agent may name one; if it is
	// empty too, the session's last choice holds.
	Upstream string `json:"upstream,omitempty"`
	Agent    string `json:"agent,omitempty"`

	Prompt string `json:"prompt,omitempty"`
	// Files have Data or a URL, or the ID of an earlier [Engine.Upload].
	Files []event.File `json:"files,omitempty"`
	// Input is the turn's new messages as the client has them. It defaults to one user message.
	Input []event.Message `json:"input,omitempty"`
	// Messages takes the place of Prompt, Files and Input for a client that keeps
	// a copy of the conversation: all or the end of that copy, with what is new.
	// What is stored is neither doubled nor lost. Only a last message with the ID
	// of a stored user message takes that one back, and all that followed it.
	Messages []event.Message `json:"-"`
	// Regenerate sends the last user message again, in place of what followed it.
	// With Messages it says that their last was sent before, and cancels a live run.
	Regenerate bool `json:"-"`
	// Revision, if set with either of those, must be the [Transcript]'s.
	Revision string `json:"-"`
	// History, if there is any, replaces the session's transcript.
	History []event.Message `json:"history,omitempty"`
	State   json.RawMessage `json:"state,omitempty"`
	// Tools, Context and System describe the client's page now, and hold for this turn only.
	Tools   []Tool        `json:"tools,omitempty"`
	Context []ContextItem `json:"context,omitempty"`
	System  string        `json:"system,omitempty"`
	// Extra is what only an agent of the client's dialect understands.
	Extra json.RawMessage `json:"extra,omitempty"`
	// Gate is the planning gate: empty, preview or required.
	Gate string `json:"gate,omitempty"`
	Mode Mode   `json:"mode,omitempty"`

	// Queue makes a turn in a busy session wait instead of being refused.
	Queue bool `json:"-"`
	// Attached makes the run end when nobody watches it.
	Attached bool `json:"attached,omitempty"`
	// Origin is the downstream's own note, and comes back in [RunInfo] and [Activity].
	Origin string `json:"-"`
}

// Mode is the sort of a turn.
type Mode string

// The modes. The zero value is a chat turn.
const (
	// ModeAside asks a side question in a hidden session that borrows the transcript.
	ModeAside Mode = "aside"
	// ModeBackground does the same for a task, whose result [Engine.Results] hands out.
	ModeBackground Mode = "background"
	// ModeGoal makes the prompt the session's goal, and starts work on it.
	ModeGoal Mode = "goal"
)

// State is where a run stands.
type State string

// The states. Only [Engine.Status] tells planning, paused and asking from running.
const (
	StateQueued    State = "queued"
	StatePlanning  State = "planning"
	StateRunning   State = "running"
	StatePaused    State = "paused"
	StateAsking    State = "asking"
	StateDone      State = "done"
	StateCancelled State = "cancelled"
	StateError     State = "error"
)

// Ended reports whether the state is final.
func (s State) Ended() bool { return s == StateDone || s == StateCancelled || s == StateError }

// RunInfo describes a run.
type RunInfo struct {
	Principal Principal `json:"-"`
	ID        string    `json:"id"`
	Session   string    `json:"session"`
	// Parent is the session that a hidden session borrows from.
	Parent string `json:"parent,omitempty"`
	Mode   Mode   `json:"mode,omitempty"`
	// Dialect is that of the client that started the run.
	Dialect         string `json:"dialect,omitempty"`
	Upstream        string `json:"upstream"`
	UpstreamDialect string `json:"upstream_dialect"`
	Origin          string `json:"origin,omitempty"`
	State           State  `json:"state"`
	// Interrupted is true for a run that failed because its worker died.
	Interrupted bool      `json:"interrupted,omitempty"`
	Created     time.Time `json:"created"`
	Finished    time.Time `json:"finished,omitzero"`
	// Reason is the full cause of a failure, with secrets masked. It is for operators, never for the run's user.
	Reason string `json:"reason,omitempty"`
	// Skipped is set at the ending, if any frame was.
	Skipped *SkippedFrames `json:"skipped,omitempty"`

	// Alias is the name that was asked for, if [Engine.Answer] gave it to the
	// run. Its stream starts after that many Prompts.
	Alias   string `json:"-"`
	Prompts int    `json:"-"`
	// Behind is the active run, when Start has queued this one.
	Behind string `json:"-"`
	// NewSession is true when Start has created the session.
	NewSession bool `json:"-"`
	// Pin is [Settings.Pin] as of the run's start, where this replica knows it, or else the current one.
	Pin any `json:"-"`
}

// Report is how a run went on this replica.
type Report struct {
	// State is the ending, or running if the run passed to another replica.
	State State
	// Code and Kind are an error ending's, and Reason is as in [RunInfo].
	Code, Reason string
	Kind         FailureKind
	// FirstToken is the wait for the first text or reasoning, or 0 if none came.
	FirstToken, Duration  time.Duration
	Events                int64
	Malformed, Reconnects int
	// Upstream and UpstreamDialect are those of the route that had the run last, which may be a fallback.
	Upstream, UpstreamDialect string
	// Usage is that of a run that has ended.
	Usage event.TokenUsage
}
