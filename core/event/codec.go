package event

import (
	"encoding/json"
	"errors"
)

// ErrTextLost marks a [Decoder]'s error for a frame that held words of the
// answer. The run then fails, since the rest could say the opposite.
var ErrTextLost = errors.New("part of the answer could not be read")

// Decoder turns the frames of one run into events. It does no I/O, and the
// same frames always give the same events, since a replica that takes a run
// over decodes it again.
type Decoder interface {
	// Decode passes a frame's events to emit. An error means that the frame
	// was malformed and is skipped; the decoder stays usable.
	Decode(frame *Frame, emit func(*Event)) error
	// End emits what the decoder held back, once no more frames will come.
	End(emit func(*Event))
}

// Encoder turns the log of one run into frames. It does no I/O, reads no clock
// and draws no random numbers: the same events always give the same frames.
//
// A log begins with [Start] and has one ending, last. Each call has one
// [ToolStart], before its [ToolEnd]. Each child's events lie between its
// [ChildStart] and [ChildEnd]. Deltas are not empty. Calls, steps and prompts
// may still be open at the ending.
type Encoder interface {
	// Encode passes an event's frames to emit, and reports whether they close
	// the response. An ending does, and in some dialects a prompt; if more
	// events come after that, they open a new response.
	Encode(e *Event, emit func(*Frame)) (closes bool)
}

// Run is what an [Encoder] knows beside the log.
type Run struct {
	ID, Session string
	// Native is true when the agent speaks the client's dialect. It is known from [Start] on.
	Native bool
	// Seq counts the frames so far. An encoder adds one for each frame, and
	// uses the sum as that frame's sequence number.
	Seq int64
	// Summary is filled in before the ending is encoded, if the view asks for it.
	Summary Summary
}

// Summary is the conversation as of a run's ending.
type Summary struct {
	// Earlier holds the messages of earlier turns, and Turn those of this one.
	Earlier, Turn []Message
}

// Answer is the text of this turn as a client with one bubble shows it.
func (s Summary) Answer() string {
	var answer []byte
	for _, message := range s.Turn {
		if message.Role == RoleAssistant {
			answer = append(append(answer, message.Gap...), message.Text...)
		}
	}
	return string(answer)
}

// The roles of messages. A client's own history may hold others.
const (
	RoleUser      = "user"
	RoleAssistant = "assistant"
	RoleTool      = "tool"
)

// Message is one entry of a session's transcript.
type Message struct {
	ID        string `json:"id,omitempty"`
	Role      string `json:"role"`
	Text      string `json:"text,omitempty"`
	Reasoning string `json:"reasoning,omitempty"`
	// Gap is the line breaks that set Text apart within its turn.
	Gap   string `json:"gap,omitempty"`
	Calls []Call `json:"calls,omitempty"`
	// CallID and Failed belong to a tool message, whose Text is the result.
	CallID string `json:"call_id,omitempty"`
	Failed bool   `json:"failed,omitempty"`
	Files  []File `json:"files,omitempty"`
	// Time is in Unix milliseconds.
	Time int64 `json:"time,omitempty"`
	// Partial marks text that a cancel, an error or a limit cut short.
	Partial bool `json:"partial,omitempty"`
	// Raw is the message as a client sent it, for an agent of the same Dialect.
	Raw     json.RawMessage `json:"raw,omitempty"`
	Dialect string          `json:"dialect,omitempty"`
	// Provider is what the agent that wrote the message needs back with it. Read it with [Message.StateFor].
	Provider []ProviderState `json:"provider,omitempty"`
}

// Call is a tool call in a [Message]. Args is JSON text.
type Call struct {
	ID   string `json:"id"`
	Name string `json:"name"`
	Args string `json:"args,omitempty"`
}

// File is an attachment: bytes that the proxy stores under ID, or only a URL.
type File struct {
	ID   string `json:"id,omitempty"`
	Name string `json:"name,omitempty"`
	Mime string `json:"mime,omitempty"`
	Size int    `json:"size,omitempty"`
	URL  string `json:"url,omitempty"`
	// Data is set on the way in from a client and on the way out to an agent.
	Data []byte `json:"-"`
}
