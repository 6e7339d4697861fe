package check

import (
	"cmp"
	"encoding/json"
	"fmt"
	"strings"
	"unicode/utf8"
)

// maybe is a string that may be absent. To the AG-UI client, "" is an id like any other.
type maybe struct {
	value string
	set   bool
}

func (m *maybe) UnmarshalJSON(data []byte) error {
	m.set = data[0] == '"' && decoding.Unmarshal(data, &m.value) == nil
	return nil
}

func some(value string) maybe { return maybe{value, true} }

// contradicts reports that m is given and differs.
func (m maybe) contradicts(other maybe) bool { return m.set && m != other }

type aguiMessage struct {
	ID        string `json:"id"`
	Role      string `json:"role"`
	Subagent  maybe  `json:"subagentRunId"`
	ToolCalls []struct {
		ID string `json:"id"`
	} `json:"toolCalls"`
}

type aguiFrame struct {
	Type           string          `json:"type"`
	Message        maybe           `json:"messageId"`
	Call           maybe           `json:"toolCallId"`
	Tool           maybe           `json:"toolCallName"`
	ParentMessage  maybe           `json:"parentMessageId"`
	Subagent       maybe           `json:"subagentRunId"`
	ParentSubagent maybe           `json:"parentSubagentRunId"`
	Role           maybe           `json:"role"`
	Name           maybe           `json:"name"`
	Delta          maybe           `json:"delta"`
	Step           string          `json:"stepName"`
	Entity         string          `json:"entityId"`
	Subtype        string          `json:"subtype"`
	Replace        *bool           `json:"replace"`
	Content        json.RawMessage `json:"content"`
	Messages       []aguiMessage   `json:"messages"`
	Input          struct {
		Messages []aguiMessage `json:"messages"`
	} `json:"input"`
	Outcome struct {
		Type    string   `json:"type"`
		Pending []string `json:"pendingToolCallIds"`
	} `json:"outcome"`
	Error struct {
		Message maybe `json:"message"`
	} `json:"error"`
}

// agui takes each event through the stages of the official client: shape, retired forms, chunks, order.
type agui struct {
	*stream
	run    aguiRun
	scopes map[maybe]*aguiFrame // each agent's open chunk stream, as its start event
	// began is set by the first event that the client would see.
	began bool
	used  map[subject]bool
	// lastMessage is the text message that a KAP event without an id means.
	lastMessage maybe
	// thinking holds the ids made up for the retired events, which have none.
	thinking      map[string]string
	framingJudged bool
}

const aguiMaxEvent = 10 << 20

func newAGUI(s *stream) judge {
	return &agui{stream: s, run: newAGUIRun(), scopes: map[maybe]*aguiFrame{}, used: map[subject]bool{}, thinking: map[string]string{}}
}

func (a *agui) frame() {
	a.judgeFraming()
	var e aguiFrame
	a.decode(&e)
	if !a.judgeShape(&e) {
		return
	}
	if a.options.Legacy {
		a.judgeForLegacy(&e)
	}
	if a.options.Dialect == "kap" {
		a.fillMessageID(&e)
	}
	if strings.HasPrefix(e.Type, "THINKING_") {
		a.modernize(&e)
	}
	a.expand(&e)
}

func (a *agui) judgeFraming() {
	if len(a.data) > aguiMaxEvent && utf8.RuneCount(a.data) > aguiMaxEvent {
		a.flag(aguiSize, "expected at most 10 MiB, found %d bytes", len(a.data))
	}
	f := a.framing
	if f == nil || a.framingJudged {
		return
	}
	// The watcher reads ahead, so a fault waits until the frames have reached its line.
	switch {
	case f.badBreak > 0 && f.badBreak < a.line:
		a.framingJudged = true
		a.flag(aguiLineEnds, "expected LF LF before this event, found CR on line %d: the official client cannot split a stream that is sent so", f.badBreak)
	case a.options.Legacy && f.unspaced > 0 && f.unspaced <= a.line:
		a.flag(aguiOldest, `expected a space after "data:" on line %d`, f.unspaced)
		f.unspaced = -1
	}
}

// judgeShape reports whether the event is of a type that the client would pass on.
func (a *agui) judgeShape(e *aguiFrame) bool {
	known := e.Type != ""
	label := cmp.Or(e.Type, "event")
	for _, found := range inspect(aguiEvent, a.value) {
		rule := [...]*Rule{misfit: aguiFields, stranger: aguiUnknown, needlessNull: aguiRetired}[found.kind]
		switch {
		case found.path == "type":
			known, label = false, "event"
			if e.Type == "" {
				rule = aguiFields
			} else if a.options.Legacy {
				rule = aguiLegacy
			}
		case a.options.Legacy && found.kind == needlessNull && found.path == "parentMessageId":
			rule = aguiLegacy
		case a.options.Dialect == "kap" && e.Type == "RUN_ERROR" && found.path == "error":
			continue
		case a.options.Dialect == "kap" && isShortForm(e, found):
			rule = aguiShortForms
		}
		a.flag(rule, "%s: %s", label, found.text)
	}
	return known
}

// isShortForm reports a field that is missing just as in KAP's handbook.
func isShortForm(e *aguiFrame, found fault) bool {
	if !found.missing {
		return false
	}
	switch e.Type + " " + found.path {
	case "TEXT_MESSAGE_CONTENT messageId", "RUN_FINISHED threadId", "RUN_FINISHED runId":
		return true
	case "RUN_ERROR message":
		return e.Error.Message.set
	}
	return false
}

func (a *agui) fillMessageID(e *aguiFrame) {
	if e.Type == "TEXT_MESSAGE_START" {
		a.lastMessage = e.Message
	} else if e.Type == "TEXT_MESSAGE_CONTENT" && !e.Message.set {
		e.Message = a.lastMessage
	}
}

func (a *agui) judgeForLegacy(e *aguiFrame) {
	switch {
	case e.Type == "RUN_FINISHED" && e.Outcome.Type == "cancelled":
		a.flag(aguiLegacy, "expected no outcome cancelled: mark the result instead")
	case e.Type == "RUN_FINISHED" && e.Outcome.Pending != nil:
		a.flag(aguiLegacy, "expected no pendingToolCallIds")
	case e.Type == "TOOL_CALL_RESULT" && strings.HasPrefix(string(e.Content), "["):
		a.flag(aguiLegacy, "expected content to be a string, found parts")
	case strings.HasPrefix(e.Type, "SUBAGENT_"):
		a.flag(aguiLegacy, "expected no %s", e.Type)
	case e.Type == "RUN_STARTED" && a.ending == failed:
		a.flag(aguiLegacy, "expected no run after RUN_ERROR")
	case strings.HasPrefix(e.Type, "REASONING_"):
		a.flag(aguiOldest, "expected THINKING events, found %s", e.Type)
	case e.Type == "TEXT_MESSAGE_CONTENT" && e.Delta == some(""):
		a.flag(aguiOldest, "expected a delta that is not empty")
	case e.Type == "RUN_FINISHED" && e.Outcome.Type == "interrupt":
		a.flag(aguiOldest, "expected no interrupt, which that client cannot answer")
	}
}

// modernize turns a THINKING event into the REASONING event that replaced it.
func (a *agui) modernize(e *aguiFrame) {
	modern := strings.NewReplacer("THINKING_TEXT", "REASONING", "THINKING", "REASONING").Replace(e.Type)
	if !a.options.Legacy {
		a.flag(aguiRetired, "expected %s, found %s", modern, e.Type)
	}
	family := modern[:strings.LastIndexByte(modern, '_')]
	if strings.HasSuffix(modern, "_START") {
		a.thinking[family] = fmt.Sprintf("thinking of frame %d", a.count)
	}
	e.Type, e.Message = modern, some(cmp.Or(a.thinking[family], "thinking"))
	if strings.HasSuffix(modern, "_END") {
		delete(a.thinking, family)
	}
}

func (a *agui) finish() {
	if a.ending == "" {
		a.flag(hasEnding, "expected RUN_FINISHED or RUN_ERROR before the stream ends")
	}
}
