package core

import (
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/events/normalize"
)

// transcriptBatch is one stored step of a transcript. The conversation after it
// is the first Keep messages before it, then Messages.
type transcriptBatch struct {
	// Run is empty on the batch of a truncation or a branch.
	Run  string `json:"run"`
	Keep int    `json:"keep"`
	// Own counts the messages at the end that are the run's.
	Own      int             `json:"own"`
	Messages []event.Message `json:"messages"`
	// Title and Agent are the session's as of the run's ending.
	Title string `json:"title,omitempty"`
	Agent string `json:"agent,omitempty"`
}

// conversation is a transcript at one moment. It never changes.
type conversation struct {
	messages []event.Message
	places   []storedPlace
	// outline is true if the messages have only what an [Outline] promises.
	outline bool
	// runs are all that have had a turn, including those that were taken back.
	runs     []string
	turn     lastTurn
	position uint64
	log      *transcriptLog
}

// lastTurn is the latest batch that a run wrote. Its own messages are those from start to end.
type lastTurn struct {
	run, title, agent string
	start, end        int
	// position is the batch's, and after that of the one before it.
	after, position uint64
}

// summary is the conversation as of its last turn, with which it must end.
func (c conversation) summary() event.Summary {
	first := c.turn.start
	return event.Summary{Earlier: c.messages[:first:first], Turn: c.messages[first:], Title: c.turn.title, Agent: c.turn.agent}
}

// indexOf finds a message by its id, or returns -1.
func (c conversation) indexOf(id string) int {
	c.log.mu.Lock()
	defer c.log.mu.Unlock()
	if at, ok := c.log.index[id]; ok && at < len(c.messages) && c.messages[at].ID == id {
		return at
	}
	return -1
}

// transcriptLog folds a transcript's batches. Its snapshots share its messages, so it only ever appends to them.
type transcriptLog struct {
	created time.Time // tells a session from a deleted one of the same id
	// known holds every id that the conversation has had.
	known *normalize.Known

	mu sync.Mutex
	conversation
	// index has the place that each message's id had last.
	index map[string]int
	bytes int
}

func newTranscriptLog(session *sessionDoc) *transcriptLog {
	l := &transcriptLog{created: session.Created, known: new(normalize.Known), index: map[string]int{}}
	l.log = l
	return l
}

func (l *transcriptLog) end() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.position
}

// snapshot applies the session's cut, unless a run's batch has done so since.
func (l *transcriptLog) snapshot(session *sessionDoc) conversation {
	l.mu.Lock()
	defer l.mu.Unlock()
	c := l.conversation
	if session.Cut != nil && c.turn.position <= session.Transcript {
		c.messages = c.messages[:min(max(*session.Cut, 0), len(c.messages))]
	}
	c.messages, c.runs = slices.Clip(c.messages), slices.Clip(c.runs)
	return c
}

// add takes the next batch, unless another reader has passed it on first.
func (l *transcriptLog) add(batch transcriptBatch, bytes int, position uint64) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if position <= l.position {
		return
	}
	if keep := max(batch.Keep, 0); keep < len(l.messages) {
		l.messages, l.places = l.messages[:keep:keep], l.places[:keep:keep]
	}
	borrowed := len(batch.Messages) - min(max(batch.Own, 0), len(batch.Messages))
	start := len(l.messages) + borrowed
	for i, m := range batch.Messages {
		if i >= borrowed {
			m.Run = batch.Run
		}
		l.addMessage(m, messageID(batch.Run, i-borrowed))
		l.places = append(l.places, storedPlace{l.position, i})
	}
	if batch.Run != "" {
		l.runs = append(l.runs, batch.Run)
		l.turn = lastTurn{batch.Run, batch.Title, batch.Agent, start, len(l.messages), l.position, position}
	}
	l.position = position
	if !l.outline {
		l.bytes += bytes
	}
}

// messageID names a message that has no id by its place in a run. Earlier
// messages that the run brought along count back from -1.
func messageID(run string, place int) string { return run + "-" + strconv.Itoa(place) }

func (l *transcriptLog) addMessage(m event.Message, fallbackID string) {
	for m.ID == "" || l.has(m.ID) {
		m.ID, fallbackID = fallbackID, fallbackID+"x"
	}
	l.known.Add(&m)
	if l.outline {
		m = outlineOf(m)
	}
	l.index[m.ID], l.messages = len(l.messages), append(l.messages, m)
	l.bytes += messageOverhead
}

func (l *transcriptLog) has(id string) bool {
	at, ok := l.index[id]
	return ok && at < len(l.messages) && l.messages[at].ID == id
}

const (
	// messageOverhead is about what an outlined message and its index entries take, and logOverhead an empty log.
	messageOverhead, logOverhead = 640, 1 << 10
	// firstWords is how many characters of a user's message an outline keeps.
	firstWords = 64
)

// shrinkTo makes the log an outline if its texts take more than limit, and returns about the bytes that it holds.
func (l *transcriptLog) shrinkTo(limit int) int {
	l.mu.Lock()
	defer l.mu.Unlock()
	if bare := len(l.messages) * messageOverhead; !l.outline && l.bytes-bare > limit {
		outline := make([]event.Message, len(l.messages))
		for i, m := range l.messages {
			outline[i] = outlineOf(m)
		}
		l.messages, l.outline, l.bytes = outline, true, bare
	}
	return l.bytes + logOverhead
}

// outlineOf keeps what it takes to recognise a message in a client's history, and to find a file's message.
func outlineOf(m event.Message) event.Message {
	outline := event.Message{ID: m.ID, Role: m.Role, Run: m.Run, CallID: m.CallID, Time: m.Time, Refused: m.Refused}
	if m.Role != event.RoleTool {
		outline.Text = strings.Clone(opening(m.Text))
	}
	for _, call := range m.Calls {
		outline.Calls = append(outline.Calls, event.Call{ID: call.ID})
	}
	for _, file := range m.Files {
		outline.Files = append(outline.Files, event.File{Name: strings.Clone(file.DisplayName())})
	}
	return outline
}

func opening(text string) string {
	return strings.TrimSpace(shortened(strings.TrimSpace(text), firstWords))
}
