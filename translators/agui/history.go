package agui

import (
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// historyFrame is the size from which a history takes several frames. The official client fails on one of 10 MiB.
const historyFrame = 4 << 20

// History is a thread so far, for a client that connects to it.
type History struct {
	Thread string
	// Run is the id of the runs that carry the history.
	Run string
	// Messages are in JSON, and so is State, which may be nil.
	Messages [][]byte
	State    []byte
}

// Encode writes a run with a snapshot of the messages. Since a second snapshot
// would replace the first, messages that do not fit come as the input of further runs.
func (h History) Encode(emit func(*event.Frame)) {
	send := func(format string, args ...any) { emit(&event.Frame{Data: fmt.Appendf(nil, format, args...)}) }
	ids := fmt.Sprintf(`"threadId":%s,"runId":%s`, translators.AppendQuoted(nil, h.Thread), translators.AppendQuoted(nil, h.Run))

	list, rest := nextFrame(h.Messages)
	send(`{"type":"RUN_STARTED",%s}`, ids)
	send(`{"type":"MESSAGES_SNAPSHOT","messages":%s}`, list)
	if state := translators.Cleaned(h.State); !translators.IsNull(state) {
		send(`{"type":"STATE_SNAPSHOT","snapshot":%s}`, state)
	}
	send(`{"type":"RUN_FINISHED",%s}`, ids)
	for len(rest) > 0 {
		list, rest = nextFrame(rest)
		send(`{"type":"RUN_STARTED",%[1]s,"input":{%[1]s,"tools":[],"context":[],"messages":%[2]s}}`, ids, list)
		send(`{"type":"RUN_FINISHED",%s}`, ids)
	}
}

// nextFrame takes as many messages as fit a frame, and at least one.
func nextFrame(messages [][]byte) (list []byte, rest [][]byte) {
	n := 0
	for size := 0; n < len(messages); n++ {
		if size += len(messages[n]); size > historyFrame && n > 0 {
			break
		}
	}
	if n == 0 {
		return []byte("[]"), nil
	}
	return translators.Array(messages[:n]), messages[n:]
}
