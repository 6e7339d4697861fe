package check

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strconv"
)

var hermesTool = fields{
	"name": text, "preview": nullable(text), "args": nullable(anyObject), "is_error": nullable(boolean), "duration": nullable(number),
	"tid": nullable(text), "id": nullable(text), "tool_call_id": nullable(text), "tool_use_id": nullable(text), "call_id": nullable(text),
}

var hermesShapes = map[string]shape{
	"token":                  object(fields{"text": text}),
	"reasoning":              object(fields{"text": text}),
	"interim_assistant":      object(fields{"text": text, "already_streamed": nullable(boolean)}),
	"tool":                   object(hermesTool),
	"tool_complete":          object(hermesTool),
	"title":                  object(fields{"title": text, "session_id": nullable(text)}),
	"pending_steer_leftover": object(fields{"text": text}),
	"approval":               object(fields{"approval_id": nullable(text), "command": nullable(text), "description": nullable(text)}),
	"clarify":                object(fields{"question": text, "choices_offered": nullable(arrayOf(text))}),
	"done": object(fields{
		"session": object(fields{"messages": arrayOf(object(fields{"role": text}))}), "usage": nullable(anyObject),
	}),
	"stream_end": object(fields{"session_id": nullable(text)}),
	"cancel":     object(fields{"message": nullable(text), "session": nullable(anyObject)}),
	"error":      object(fields{"error": text, "message": nullable(text)}),
	"apperror":   object(fields{"error": nullable(text), "message": nullable(text), "type": nullable(text), "session": nullable(anyObject)}),
}

type hermesFrame struct {
	Text       string          `json:"text"`
	Name       string          `json:"name"`
	TID        string          `json:"tid"`
	ID         string          `json:"id"`
	ToolCallID string          `json:"tool_call_id"`
	ToolUseID  string          `json:"tool_use_id"`
	CallID     string          `json:"call_id"`
	Type       string          `json:"type"`
	Error      string          `json:"error"`
	Message    string          `json:"message"`
	Ephemeral  bool            `json:"ephemeral"`
	Pending    json.RawMessage `json:"pending"`
}

type hermes struct {
	*stream
	closedBy           string
	streamID           string
	midRun, lackedID   bool
	sawDone, ephemeral bool
	// calls counts the open tools by id, or by name where they have none.
	calls map[string]int
}

func newHermes(s *stream) judge { return &hermes{stream: s, calls: map[string]int{}} }

func (h *hermes) frame() {
	if h.closedBy != "" {
		h.flag(hermesAfterEnd, "expected the stream to end after %s", h.closedBy)
		return
	}
	if h.name == "" {
		h.flag(hermesNamed, `expected an "event:" line, or in JSONL {"event": NAME, "data": DATA}`)
		return
	}
	h.judgeID()
	want, known := hermesShapes[h.name]
	if !known {
		return
	}
	h.require(hermesFields, h.name, want)
	var e hermesFrame
	h.decode(&e)
	switch h.name {
	case "token", "reasoning", "interim_assistant", "tool", "tool_complete":
		h.work(&e)
	case "approval", "clarify":
		h.asking = len(e.Pending) == 0 // only the side streams wrap a question
	case "done":
		h.done(&e)
	case "stream_end", "cancel", "error", "apperror":
		h.close(&e)
	}
}

func (h *hermes) judgeID() {
	if h.id == "" {
		if !h.lackedID {
			h.flag(hermesLooseIDs, "expected an id, without which a client cannot resume here")
		}
		h.lackedID = true
		return
	}
	streamID, digits, _ := cutLast(h.id, ":")
	seq, err := strconv.ParseInt(digits, 10, 64)
	switch {
	case err != nil || seq < 1:
		h.flag(hermesIDs, "expected an id of the form STREAM:SEQ with SEQ from 1, found %q", h.id)
		return
	case h.cursor == 0:
		if h.midRun = seq > 1 && h.count == 1; h.midRun {
			h.flag(fromStart, "expected the first id to end in 1, found %q", h.id)
		}
	case streamID != h.streamID:
		h.flag(hermesIDs, "expected an id of the stream %q, found %q", h.streamID, h.id)
	case seq == h.cursor && h.name == "cancel":
		h.flag(hermesLooseIDs, "expected a new id, but cancel repeats %q", h.id)
	case seq <= h.cursor:
		h.flag(hermesIDs, "expected an id after %d, found %d", h.cursor, seq)
	case seq > h.cursor+1:
		h.flag(hermesLooseIDs, "expected the id %d, found %d", h.cursor+1, seq)
	}
	h.streamID, h.cursor = streamID, seq
}

func (h *hermes) work(e *hermesFrame) {
	if h.sawDone {
		h.flag(hermesDone, "expected no %s after done", h.name)
	}
	h.content, h.asking = true, false
	id := cmp.Or(e.TID, e.ID, e.ToolCallID, e.ToolUseID, e.CallID)
	call := strconv.Quote(cmp.Or(id, e.Name))
	switch h.name {
	case "token":
		h.say(e.Text)
	case "tool":
		if id == "" {
			h.flag(hermesLooseUse, "expected a tool id: clients must match %s by its name", call)
		} else if h.calls[call] > 0 {
			h.flag(hermesCalls, "expected a new id, but the tool %s is still open", call)
			return
		}
		h.calls[call]++
	case "tool_complete":
		if h.calls[call] == 0 && !h.midRun {
			h.flag(hermesCalls, "expected a tool frame to have opened %s", call)
		}
		if h.calls[call]--; h.calls[call] <= 0 {
			delete(h.calls, call)
		}
	}
}

func (h *hermes) done(e *hermesFrame) {
	if h.sawDone {
		h.flag(hermesDone, "expected one done, found a second")
	} else if len(h.calls) > 0 {
		h.flag(hermesLooseUse, "expected tool_complete for %v before done", slices.Sorted(maps.Keys(h.calls)))
	}
	h.sawDone, h.ephemeral = true, e.Ephemeral
}

func (h *hermes) close(e *hermesFrame) {
	h.closedBy, h.ending, h.asking = h.name, failed, false
	switch {
	case h.name == "stream_end":
		h.ending = done
	case h.name == "cancel", e.Type == "cancelled":
		h.ending = cancelled
	case h.name == "error":
		h.flag(hermesLooseEnd, "expected apperror: the web client takes error for a dropped connection")
	case e.Error == "" && e.Message == "":
		h.flag(hermesFields, "apperror: expected a message or an error to show")
	}
	if h.ending == done && !h.sawDone {
		h.flag(hermesDone, "expected done before stream_end")
	} else if h.ending != done && h.sawDone {
		h.flag(hermesLooseEnd, "expected stream_end after done, found %s", h.name)
	}
}

func (h *hermes) finish() {
	switch {
	case h.closedBy != "":
	case h.ephemeral:
		h.flag(hermesLooseEnd, "expected stream_end after a side answer: the iOS client waits for it")
	default:
		h.flagUnended("stream_end, cancel or apperror")
	}
}
