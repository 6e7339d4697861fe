package check

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func record(t testing.TB, input string, options Options) *Report {
	t.Helper()
	report, err := Recording("run.sse", strings.NewReader(input), options)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// brokenRules lists the rules in a report, each once.
func brokenRules(report *Report) []string {
	var ids []string
	for _, finding := range report.Findings {
		ids = append(ids, finding.Rule)
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

// The builders take frames as "NAME FIELDS", where FIELDS is the inside of a JSON object.

func aguiSSE(events ...string) (out string) {
	for _, e := range events {
		kind, rest, _ := strings.Cut(e, " ")
		out += fmt.Sprintf("data: {%s}\n\n", strings.TrimSuffix(fmt.Sprintf(`"type":%q,%s`, kind, rest), ","))
	}
	return out
}

const (
	runStarted  = `RUN_STARTED "threadId":"t","runId":"r"`
	runFinished = `RUN_FINISHED "threadId":"t","runId":"r"`
	textStart   = `TEXT_MESSAGE_START "messageId":"m"`
	textContent = `TEXT_MESSAGE_CONTENT "messageId":"m","delta":"hi"`
	textEnd     = `TEXT_MESSAGE_END "messageId":"m"`
)

func aguiRunOf(events ...string) string {
	return aguiSSE(runStarted) + aguiSSE(events...) + aguiSSE(runFinished)
}

func hermesFrameAt(seq int, frame string) string {
	name, rest, _ := strings.Cut(frame, " ")
	return fmt.Sprintf("id: s:%d\nevent: %s\ndata: {%s}\n\n", seq, name, rest)
}

func hermesSSE(frames ...string) (out string) {
	for i, frame := range frames {
		out += hermesFrameAt(i+1, frame)
	}
	return out
}

const (
	token      = `token "text":"hi"`
	doneFrame  = `done "session":{"messages":[]}`
	toolOpened = `tool "name":"ls","tid":"c"`
)

func hermesRunOf(frames ...string) string {
	return hermesSSE(append(frames, doneFrame, "stream_end")...)
}

// kdcubeFrameOf takes "ROUTE TYPE FIELDS".
func kdcubeFrameOf(conversation, turn, frame string) string {
	words := append(strings.SplitN(frame, " ", 3), `"data":{}`)
	return fmt.Sprintf(`event: %s
data: {"type":%q,"timestamp":"2026-01-01T00:00:00Z","service":{},"conversation":{"session_id":"s","conversation_id":%q,"turn_id":%q},"event":{},%s}

`, words[0], words[1], conversation, turn, words[2])
}

func kdcubeSSE(frames ...string) (out string) {
	for _, frame := range frames {
		out += kdcubeFrameOf("c", "t", frame)
	}
	return out
}

const (
	chatStart    = `chat_start chat.start`
	chatDelta    = `chat_delta chat.delta "delta":{"text":"hi","index":0,"marker":"answer"}`
	chatComplete = `chat_complete chat.complete`
	chatError    = `chat_error chat.error "data":{"error":"no"}`
	chatIdle     = `conv_status conv.status "data":{"state":"idle"}`
	chatCall     = `chat_service react.tool.call "data":{"tool_call_id":"c","tool_id":"ls"}`
	chatResult   = `chat_service react.tool.result "data":{"tool_call_id":"c"}`
)

func kdcubeRunOf(frames ...string) string {
	return kdcubeSSE(chatStart) + kdcubeSSE(frames...) + kdcubeSSE(chatComplete, chatIdle)
}

// koderFrameAt takes "TYPE FIELDS" or "TYPE@CHILD FIELDS". Events are 10 ms apart.
func koderFrameAt(seq int, frame string) string {
	head, rest, _ := strings.Cut(frame, " ")
	kind, child, ofChild := strings.Cut(head, "@")
	if child = fmt.Sprintf("%q", child); !ofChild {
		child = "null"
	}
	return fmt.Sprintf(`id: %d
data: {"id":"evt_%026d","ts":"2026-01-01T00:00:%02d.%02d0Z","type":%q,"run_id":"r","child_id":%s,"seq":%d,"payload":{%s}}

`, seq, seq, seq/100%60, seq%100, kind, child, seq, rest)
}

func koderSSE(frames ...string) (out string) {
	for i, frame := range frames {
		out += koderFrameAt(i+1, frame)
	}
	return out
}

const (
	stateRunning = `run.lifecycle "state":"running"`
	stateDone    = `run.lifecycle "state":"done"`
	textDelta    = `text.delta "text":"hi"`
	callStart    = `tool.start "call_id":"c","tool":"ls","input":{}`
	childSpawn   = `child.spawn "child_id":"k"`
)

func koderRunOf(frames ...string) string {
	return koderSSE(slices.Concat([]string{stateRunning}, frames, []string{stateDone})...)
}
