package agui_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators/agui"
)

type frame struct {
	Type    string `json:"type"`
	Message string `json:"messageId"`
	Call    string `json:"toolCallId"`
	Step    string `json:"stepName"`
	Child   string `json:"subagentRunId"`
}

// bracket names what a frame opens, continues or closes.
func (f frame) bracket() (key, action string) {
	cut := strings.LastIndexByte(f.Type, '_')
	family, action := f.Type[:max(cut, 0)], f.Type[cut+1:]
	switch family {
	case "TEXT_MESSAGE", "REASONING_MESSAGE", "REASONING":
		return family + " " + f.Message, action
	case "TOOL_CALL":
		return family + " " + f.Call, action
	case "STEP":
		return family + " " + f.Step, action
	case "SUBAGENT":
		return family + " " + f.Child, action
	}
	return "", ""
}

// verify applies the official client's rules of order.
func verify(frames [][]byte, legacy bool) error {
	var open map[string]bool // nil between runs
	for _, data := range frames {
		var f frame
		if err := json.Unmarshal(data, &f); err != nil && !json.Valid(data) {
			return fmt.Errorf("%s: %w", data, err)
		}
		key, action := f.bracket()
		fine := (open == nil) == (f.Type == "RUN_STARTED") && (!legacy || f.Child == "")
		switch {
		case !fine:
		case f.Type == "RUN_STARTED":
			open = map[string]bool{}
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
	}
	if open != nil {
		return errors.New("the last run has no ending")
	}
	return nil
}

// Whatever an agent sends, every view of it is in order.
func FuzzTranslate(f *testing.F) {
	for _, name := range []string{"chunks", "kap", "passthrough", "snapshot", "interrupts", "foreign"} {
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
