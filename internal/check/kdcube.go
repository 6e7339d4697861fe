package check

import (
	"bytes"
	"cmp"
	"encoding/json"
	"strconv"
	"time"
)

type kdcubeFrame struct {
	Type         string `json:"type"`
	Timestamp    string `json:"timestamp"`
	Conversation struct {
		Session string `json:"session_id"`
		ID      string `json:"conversation_id"`
		Turn    string `json:"turn_id"`
	} `json:"conversation"`
	Event struct {
		Agent string `json:"agent"`
	} `json:"event"`
	Data struct {
		State        string `json:"state"`
		Completion   string `json:"completion"`
		Call         string `json:"tool_call_id"`
		FinalAnswer  string `json:"final_answer"`
		ErrorMessage string `json:"error_message"`
	} `json:"data"`
	Delta struct {
		Text   string `json:"text"`
		Marker string `json:"marker"`
		Index  int64  `json:"index"`
	} `json:"delta"`
	Extra struct {
		Artifact string `json:"artifact_name"`
	} `json:"extra"`
	Subagent *struct{} `json:"subagent"`
}

type kdcubeTurn struct {
	id, conversation           string
	ending                     ending
	started, stopped, answered bool
	settled                    bool
	seen, calls                map[string]bool
	indexes                    map[[2]string]int64
	lastDelta                  time.Time
}

// kdcube judges a stream that may carry several turns at once. Its progress is that of the first.
type kdcube struct {
	*stream
	turns map[[2]string]*kdcubeTurn
	// begun lists the turns that have started, and unsettled those of each conversation that await a status.
	begun     []*kdcubeTurn
	unsettled map[string][]*kdcubeTurn
	refused   bool
}

func newKDCube(s *stream) judge {
	return &kdcube{stream: s, turns: map[[2]string]*kdcubeTurn{}, unsettled: map[string][]*kdcubeTurn{}}
}

// mend rejoins a string that the real server split at a Unicode line separator.
func (k *kdcube) mend() {
	if !bytes.Contains(k.data, []byte("\n")) || json.Valid(k.data) {
		return
	}
	if joined := bytes.ReplaceAll(k.data, []byte("\n"), []byte(`\u2028`)); json.Valid(joined) {
		k.flag(kdcubeLost, "expected U+2028, U+2029 and U+0085 to be escaped, found a string split across data lines")
		k.data = joined
	}
}

func (k *kdcube) frame() {
	var e kdcubeFrame
	k.decode(&e)
	if k.conversation != "" && cmp.Or(e.Conversation.ID, k.conversation) != k.conversation || !k.judgeRoute(e.Type) {
		return
	}
	fits := k.require(kdcubeEnvelope, cmp.Or(k.name, e.Type), kdcubeEnvelopeShape)
	if want := kdcubeShapes[e.Type]; want != nil && fits {
		k.require(kdcubeFields, e.Type, want)
	}
	if e.Subagent != nil {
		return
	}
	k.advance(k.turn(&e), &e)
	if len(k.begun) > 0 {
		first := k.begun[0]
		k.ending, k.settled = first.ending, first.ending != "" && first.settled
	}
}

// judgeRoute reports whether the frame is a chat event.
func (k *kdcube) judgeRoute(kind string) bool {
	want, isChat := kdcubeRoutes[k.name]
	switch {
	case k.name == "" && k.framing != nil && !k.framing.isSSE:
		return kind != "" // bare JSONL keeps no event names
	case k.name == "":
		k.flag(kdcubeRoute, `expected an "event:" line`)
		return kind != ""
	case k.name == "ready" || k.name == "server_shutdown" || k.name == "session_info":
	case !isChat:
		k.flag(kdcubeLost, "expected a custom type to ride chat_step: no client listens for %q", k.name)
	case want != "" && kind != want && kind != "":
		k.flag(kdcubeRoute, "expected the type %s on %s, found %q", want, k.name, kind)
	case want == "":
		for route, own := range kdcubeRoutes {
			if own == kind && own != "" && route != "chat_compaction" {
				k.flag(kdcubeRoute, "expected %s to ride %s, found it on %s", kind, route, k.name)
			}
		}
	}
	return isChat
}

func (k *kdcube) turn(e *kdcubeFrame) *kdcubeTurn {
	key := [2]string{e.Conversation.ID, e.Conversation.Turn}
	if k.turns[key] == nil {
		k.turns[key] = &kdcubeTurn{
			conversation: key[0], id: key[1], seen: map[string]bool{}, calls: map[string]bool{}, indexes: map[[2]string]int64{},
		}
	}
	return k.turns[key]
}

func (k *kdcube) advance(t *kdcubeTurn, e *kdcubeFrame) {
	switch e.Type {
	case "chat.start":
		k.once(t, e)
		k.begin(t)
		k.requireRunning(t, e)
	case "chat.delta":
		k.requireRunning(t, e)
		k.delta(t, e)
	case "chat.complete":
		k.complete(t, e)
	case "chat.error":
		k.fail(t, e)
	case "conv.status":
		k.status(e)
	case "accounting.usage":
		k.once(t, e)
	case "react.tool.call", "react.tool.result":
		k.tool(t, e)
	case "timeline.external.steer.interrupted":
		t.stopped = true
	case "dragoman.prompt":
		k.asking = true
	}
}

func (k *kdcube) once(t *kdcubeTurn, e *kdcubeFrame) {
	if t.seen[e.Type] {
		k.flag(kdcubeRepeats, "expected one %s in the turn %q, found another", e.Type, t.id)
	}
	t.seen[e.Type] = true
}

func (k *kdcube) begin(t *kdcubeTurn) {
	if !t.started {
		t.started = true
		k.begun = append(k.begun, t)
		k.unsettled[t.conversation] = append(k.unsettled[t.conversation], t)
	}
}

func (k *kdcube) requireRunning(t *kdcubeTurn, e *kdcubeFrame) {
	if !t.started {
		k.flag(kdcubeStart, "expected chat_start of the turn %q before %s", t.id, e.Type)
		k.begin(t)
	}
	if t.ending != "" {
		k.flag(kdcubeAfterEnd, "expected no %s after the turn %q ended", e.Type, t.id)
	}
}

func (k *kdcube) delta(t *kdcubeTurn, e *kdcubeFrame) {
	k.content, k.asking = true, false
	channel := [2]string{e.Delta.Marker, e.Extra.Artifact}
	switch e.Delta.Marker {
	case "answer":
		t.answered = t.answered || e.Delta.Text != ""
	case "thinking":
		channel[1] = e.Event.Agent
	case "canvas", "timeline_text", "subsystem":
		if e.Extra.Artifact == "" {
			k.flag(kdcubeLost, "expected extra.artifact_name on a %s delta", e.Delta.Marker)
		}
	case "tool", "":
	default:
		k.flag(kdcubeLost, "expected a known marker, found %q", e.Delta.Marker)
	}
	if last, seen := t.indexes[channel]; seen && e.Delta.Index != 0 && e.Delta.Index <= last {
		k.flag(kdcubeOrder, "expected an index after %d, found %d", last, e.Delta.Index)
	}
	t.indexes[channel] = e.Delta.Index
	if at, ok := parseISO(e.Timestamp); ok {
		if at.Before(t.lastDelta) {
			k.flag(kdcubeOrder, "expected a timestamp from %s on: the web client sorts by it", t.lastDelta.Format(time.RFC3339Nano))
		}
		t.lastDelta = at
	}
}

func (k *kdcube) tool(t *kdcubeTurn, e *kdcubeFrame) {
	k.content, k.asking = true, false
	opens := e.Type == "react.tool.call"
	if opens && t.calls[e.Data.Call] {
		k.flag(kdcubeCalls, "expected a new id, but the call %q is still open", e.Data.Call)
	} else if !opens && !t.calls[e.Data.Call] {
		k.flag(kdcubeCalls, "expected react.tool.call to have opened %q", e.Data.Call)
	}
	t.calls[e.Data.Call] = opens
}

func (k *kdcube) complete(t *kdcubeTurn, e *kdcubeFrame) {
	k.requireRunning(t, e)
	if e.Data.FinalAnswer != "" && !t.answered {
		k.flag(kdcubeAnswer, "expected answer deltas before a final_answer")
	}
	switch {
	case e.Data.ErrorMessage != "":
		t.ending = failed
	case t.stopped:
		t.ending = cancelled
	default:
		t.ending = done
	}
}

func (k *kdcube) fail(t *kdcubeTurn, e *kdcubeFrame) {
	// The gateway puts the session's id where a refused message has no conversation.
	if !t.started && e.Conversation.ID == e.Conversation.Session && len(t.seen) == 0 {
		k.flag(kdcubeLost, "expected chat_start before chat_error: the web client throws on an unknown turn")
		k.refused = true
		return
	}
	k.once(t, e)
	if t.ending != failed {
		k.requireRunning(t, e)
	}
	t.ending = failed
}

func (k *kdcube) status(e *kdcubeFrame) {
	if e.Data.State != "idle" && e.Data.State != "error" {
		return
	}
	var waiting []*kdcubeTurn
	for _, t := range k.unsettled[e.Conversation.ID] {
		if e.Data.Completion == "rollback" && t.ending == "" && t.id == e.Conversation.Turn {
			t.ending = failed
		}
		// After a worker's death, the status comes before the error.
		if t.settled = t.ending != "" || e.Data.State == "error"; !t.settled {
			waiting = append(waiting, t)
		}
	}
	k.unsettled[e.Conversation.ID] = waiting
}

func (k *kdcube) finish() {
	if len(k.begun) == 0 && !k.refused {
		k.flag(hasEnding, "expected a turn, from chat_start to chat_complete or chat_error")
	}
	for _, t := range k.begun {
		if t.ending == "" {
			k.flagUnended("chat_complete or chat_error for the turn " + strconv.Quote(t.id))
		} else if !t.settled {
			k.flag(kdcubeStatus, "expected conv_status after the turn %q: clients take the conversation for busy", t.id)
		}
	}
}
