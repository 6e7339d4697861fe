package event

import (
	"errors"
	"fmt"
	"hash/fnv"
	"strconv"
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
	// Title is the session's, and Agent its choice of upstream or model. Both are empty for a run of format 1.
	Title, Agent string
}

// Revision is an opaque name of the conversation's state, which changes with its messages.
func (s Summary) Revision() string {
	hash := fnv.New64a()
	for _, messages := range [][]Message{s.Turn, s.Earlier} {
		if len(messages) > 0 {
			last := &messages[len(messages)-1]
			fmt.Fprintf(hash, "%q%q%d", last.ID, last.Run, last.Time)
			break
		}
	}
	return strconv.Itoa(len(s.Earlier)+len(s.Turn)) + "-" + strconv.FormatUint(hash.Sum64(), 36)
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
