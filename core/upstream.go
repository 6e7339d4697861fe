package core

import (
	"context"
	"encoding/json"
	"errors"
	"time"

	"github.com/dragoman/dragoman/core/event"
)

// Upstream is a client of one agent. It is goroutine-safe.
type Upstream interface {
	Traits() Traits
	// Start submits a turn, at most once. ctx lasts as long as the link is
	// wanted, and its end must release everything. A user's cancel does not
	// end it early, so that a turn on its way can still be cancelled properly.
	// Start has a few seconds: an agent whose reply is the stream itself
	// should be called from [Link.Read].
	Start(ctx context.Context, turn *Turn) (Link, error)
}

// Traits says what an agent can do, so that the core can supply or refuse the rest.
type Traits struct {
	// Stateless agents keep no session, and read [Turn.Messages].
	Stateless bool
	// Files is true if the agent takes attachments, and FileURLs if it takes them by URL too.
	Files, FileURLs bool
	// Plans is true if the agent honours a planning gate.
	Plans bool
	// Modes is true if the agent has side questions, background tasks and goals of its own.
	Modes bool
	// PromptLimit is the most characters that the agent takes, or 0. History that is quoted in a prompt is cut to fit.
	PromptLimit int
	// Tools is true if the agent is given [Turn.Tools].
	Tools bool
	// Context is true if it is given [Turn.Context], which is otherwise added to the system text.
	Context bool
	// System is true if it is given [Turn.System]. A stateless agent otherwise
	// finds that text at the head of [Turn.Messages].
	System bool
}

// Resumer is an [Upstream] whose agent can replay a run.
type Resumer interface {
	// Resume returns a link to a run that another process started. It submits
	// nothing, and reads the run from its first event.
	Resume(ctx context.Context, turn *Turn, handle Handle) (Link, error)
}

// Parker is an [Upstream] whose agent needs no open link while a question waits.
// Its link's Read then returns [ErrParked], and the run waits in the store.
// All that the next link needs must be in the [Handle] by then.
type Parker interface {
	// Unpark returns a link to a parked run, on any replica, and sends nothing.
	// The core then calls Read and [Answerer.Answer], or only Cancel.
	Unpark(ctx context.Context, turn *Turn, handle Handle) (Link, error)
}

// ErrParked is what a [Parker]'s link returns from Read when its agent has closed on a question.
// Its Answer returns it too for answers that it has not sent and will not, which then go to the next link.
var ErrParked = errors.New("it closed its stream on a question")

// GoalKeeper is an [Upstream] that keeps goals itself.
type GoalKeeper interface {
	// Goal passes on status, pause, resume or clear, and returns the goal after it, or nil.
	Goal(ctx context.Context, turn *Turn, action string) (*Goal, error)
}

// Turn is what an agent is asked.
type Turn struct {
	Principal Principal
	Caller    Caller
	// Key is unique to this turn, the same for each of its links, and minted by the proxy.
	Key string
	// Session is the agent's own id of the conversation, as an earlier
	// [Handle] gave it, and empty at first. With a Mode other than chat and
	// [Traits.Modes], it is the parent's.
	Session string
	// Orphan is true if the session's last turn was cut off by a crash. The
	// agent got no cancel for it, and may still be at work.
	Orphan bool
	Prompt string
	// Agent is the model, bundle or agent that the client asked for, if that names no upstream.
	Agent string
	Files []event.File
	Mode  Mode
	// Gate is the planning gate: empty, preview or required.
	Gate string
	// State is the client's, or else the session's. It may be nil.
	State json.RawMessage
	// CurrentState returns State with the changes that the run has made so far.
	CurrentState func(context.Context) (json.RawMessage, error)
	// Tools, Context and System are the page's. [Traits] says which of them the agent takes.
	Tools   []Tool
	Context []ContextItem
	System  string
	// Input is the turn's new messages, of which Prompt is the text. The results of a page's tools are among them.
	Input []event.Message
	// Extra is [Request.Extra] if the client speaks the agent's dialect.
	Extra json.RawMessage
	// Messages returns the whole conversation: earlier turns, this turn's
	// input, and what the run has produced so far. Files come with their data.
	Messages func(context.Context) ([]event.Message, error)
}

// Handle is the agent's names for a conversation and a run.
type Handle struct {
	Session string `json:"session,omitempty"`
	// Run is empty if the run cannot be resumed.
	Run string `json:"run,omitempty"`
	// Parks is true if any question closes the link of a [Parker]. The run then outlives
	// its replica from the moment that the question is stored, and not only once Read has returned.
	Parks bool `json:"parks,omitempty"`
}

// Link is one turn at an agent. Its other methods may be called while Read runs.
type Link interface {
	Handle() Handle
	// Read is called once, with the context of Start. It passes the run's
	// events to the sink, each once, reconnecting where the agent can replay,
	// and returns after the ending; it may linger a moment for the agent to
	// settle. If it returns without an ending, the run fails with its error.
	// The user sees the message of the [Failure] in it, or else its text.
	Read(ctx context.Context, sink Sink) error
	// Cancel asks the agent to stop. It is called at most once, and only if
	// the agent has sent no ending. Read's context ends when it returns.
	Cancel(ctx context.Context) error
}

// Steerer is a [Link] that takes text in mid-run. After an error the core
// holds the text and returns it as leftover.
type Steerer interface {
	Steer(ctx context.Context, text string) error
}

// Answerer is a [Link] whose agent asks questions. It gets the answers to one
// group of prompts together. A [NotNow] error is retried; any other fails the run.
type Answerer interface {
	Answer(ctx context.Context, answers []Answer) error
}

// Pauser is a [Link] whose agent can pause, and reports its own phases.
type Pauser interface {
	Pause(ctx context.Context, paused bool) error
}

// Sink takes what a [Link] reads. It is used during Read, by one goroutine at a time.
type Sink interface {
	// Event adds an event. Clients get it at the next Flush.
	Event(e *event.Event)
	// Flush sends what has been added. Call it just before each wait on the
	// network, so that a burst is one write and a lone token is not delayed.
	// It blocks while the store is too far behind, which no other method does.
	Flush()
	// Session reports that the agent has named, or renamed, the conversation.
	Session(id string)
	// Malformed reports a frame that was skipped.
	Malformed(err error)
	// Reconnecting reports a lost connection that is being made again.
	Reconnecting(err error)
}

// NotNow is the error of a call that the agent certainly did not act on, and
// may take later: it is busy, limiting or draining. The core tries again.
type NotNow struct {
	// After is the wait that the agent asked for, or 0.
	After time.Duration
	Cause error
	// Retries bounds the further attempts. With 0 they go on for [Settings.Busy].
	Retries int
}

// Error returns the text of the cause.
func (n *NotNow) Error() string { return n.Cause.Error() }

// Unwrap returns the cause.
func (n *NotNow) Unwrap() error { return n.Cause }
