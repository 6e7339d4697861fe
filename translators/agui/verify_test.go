package agui_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators/agui"
)

type frame struct {
	Type    string `json:"type"`
	Message string `json:"messageId"`
	Call    string `json:"toolCallId"`
	Step    string `json:"stepName"`
	Child   string `json:"subagentRunId"`
	Parent  string `json:"parentMessageId"`
}

// bracket names what a frame opens, continues or closes. A client skips types that only look alike.
func (f frame) bracket() (key, action string) {
	cut := strings.LastIndexByte(f.Type, '_')
	family, action := f.Type[:max(cut, 0)], f.Type[cut+1:]
	switch f.Type {
	case "TEXT_MESSAGE_START", "TEXT_MESSAGE_CONTENT", "TEXT_MESSAGE_END", "REASONING_START", "REASONING_END",
		"REASONING_MESSAGE_START", "REASONING_MESSAGE_CONTENT", "REASONING_MESSAGE_END":
		return family + " " + f.Message, action
	case "TOOL_CALL_START", "TOOL_CALL_ARGS", "TOOL_CALL_END":
		return family + " " + f.Call, action
	case "STEP_STARTED", "STEP_FINISHED":
		return family + " " + f.Step, action
	case "SUBAGENT_STARTED", "SUBAGENT_FINISHED", "SUBAGENT_ERROR":
		return family + " " + f.Child, action
	}
	return "", ""
}

// respects notes who opened a message first, and reports whether a subagent keeps to its own.
func (f frame) respects(owners map[string]string) bool {
	key, _ := f.bracket()
	switch f.Type {
	case "TEXT_MESSAGE_START", "REASONING_MESSAGE_START":
		if _, known := owners[key]; !known {
			owners[key] = f.Child
		}
	case "TOOL_CALL_START":
		key = "TEXT_MESSAGE " + f.Parent
	}
	owner, known := owners[key]
	return !known || f.Child == "" || f.Child == owner
}

// exactKeys reads as JavaScript does; encoding/json would take "TYPE" for "type".
var exactKeys = sonic.Config{CaseSensitive: true}.Froze()

// verify applies the official client's rules of order.
func verify(frames [][]byte, legacy bool) error {
	var open map[string]bool // nil between runs
	owners := map[string]string{}
	for _, data := range frames {
		var f frame
		if !json.Valid(data) {
			return fmt.Errorf("not JSON: %s", data)
		}
		_ = exactKeys.Unmarshal(data, &f) // a member of another type stays empty
		key, action := f.bracket()
		fine := (open == nil) == (f.Type == "RUN_STARTED") && (!legacy || f.Child == "")
		switch {
		case !fine:
		case f.Type == "RUN_STARTED":
			open, owners = map[string]bool{}, map[string]string{}
		case f.Type == "RUN_FINISHED" || f.Type == "RUN_ERROR":
			fine, open = len(open) == 0 || f.Type == "RUN_ERROR", nil
		case action == "START" || action == "STARTED":
			fine, open[key] = !open[key], true
		case action == "CONTENT" || action == "ARGS":
			fine = open[key]
		case action == "END" || action == "FINISHED" || action == "ERROR":
			fine = open[key]
			delete(open, key)
		}
		if !fine {
			return fmt.Errorf("out of order: %s", data)
		}
		if !f.respects(owners) {
			return fmt.Errorf("a subagent uses another's message: %s", data)
		}
	}
	if open != nil {
		return errors.New("the last run has no ending")
	}
	return nil
}

// Whatever an agent sends, every view of it is in order.
func FuzzTranslate(f *testing.F) {
	for _, name := range []string{"chunks", "kap", "passthrough", "snapshot", "interrupts", "foreign", "owners"} {
		var lines []string
		for _, data := range framesIn(f, "testdata/"+name+".jsonl") {
			lines = append(lines, string(data))
		}
		f.Add(strings.Join(lines, "\n"), uint64(0))
		for seed := range uint64(8) {
			f.Add(strings.Join(lines, "\n"), seed+1)
		}
	}
	f.Fuzz(func(t *testing.T, recording string, shuffle uint64) {
		log, _ := decode(shuffled(recording, shuffle))
		log = append(log, event.New(event.Done))
		for _, view := range views {
			if err := verify(encode(log, view.from, view.client), view.client.Legacy); err != nil {
				t.Fatalf("%s: %v", view.name, err)
			}
		}
	})
}

func TestRecordingThatStopsAtAQuestionLeavesNoResponseOpen(t *testing.T) {
	log := []*event.Event{event.New(event.Prompt), event.New(event.Phase).SetString(event.FieldStatus, "paused")}
	frames := encode(log, "other", agui.Client{})
	if err := verify(frames, false); err != nil || len(frames) != 2 {
		t.Fatalf("%v in %s", err, frames)
	}
}
