package agui

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/jsonscan"
	translator "github.com/dragoman/dragoman/translators/agui"
)

// codec replaces bad UTF-8, so that its output can be spliced.
var codec = sonic.Config{ValidateString: true, CompactMarshaler: true}.Froze()

// defaults are the members that some servers demand, though 1.0 does not.
const defaults = `{"state":{},"tools":[],"context":[],"forwardedProps":{}}`

type runInput struct {
	Thread    string          `json:"threadId"`
	Run       string          `json:"runId"`
	Version   string          `json:"protocolVersion"`
	State     json.RawMessage `json:"state,omitempty"`
	Messages  json.RawMessage `json:"messages"`
	Forwarded forwarded       `json:"forwardedProps,omitzero"`
	Resume    []resumeEntry   `json:"resume,omitempty"`
}

type forwarded struct {
	Agent   string   `json:"agent,omitempty"`
	Command *command `json:"command,omitempty"`
}

type kapInput struct {
	Message string        `json:"message"`
	System  string        `json:"system_type"`
	Thread  string        `json:"threadId"`
	Run     string        `json:"runId"`
	Resume  []resumeEntry `json:"resume,omitempty"`
}

// body is the request that starts the turn, or with answers the one that resumes it.
func (l *link) body(ctx context.Context, decoder *translator.Decoder, answers []core.Answer) ([]byte, error) {
	agent := cmp.Or(l.turn.Agent, l.Config.Model)
	entries, langGraph := resumption(answers)
	if l.kap {
		input := kapInput{Message: l.turn.Prompt, System: cmp.Or(agent, "adk"), Thread: l.thread, Run: uuid.NewString(), Resume: entries}
		if len(answers) > 0 {
			input.Message = inWords(answers)
		}
		return marshal(input)
	}
	transcript, err := l.turn.Messages(ctx)
	if err != nil {
		return nil, err
	}
	input := runInput{Thread: l.thread, Run: uuid.NewString(), Version: "1.0", State: l.turn.State, Forwarded: forwarded{agent, langGraph}, Resume: entries}
	if input.Messages, err = history(l.thread, transcript); err != nil {
		return nil, err
	}
	if len(answers) > 0 && l.turn.CurrentState != nil {
		if input.State, err = l.turn.CurrentState(ctx); err != nil {
			return nil, err
		}
	}
	decoder.Know(input.Messages)
	body, err := marshal(input)
	if extra := jsonscan.Cleaned(l.turn.Extra); err == nil && jsonscan.IsObject(extra) {
		body = jsonscan.AppendMerged(nil, body, extra)
	}
	if err != nil {
		return nil, err
	}
	return jsonscan.AppendMerged(nil, body, []byte(defaults)), nil
}

// marshal returns clean JSON.
func marshal(value any) ([]byte, error) {
	data, err := codec.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("building the request: %w", err)
	}
	if data = jsonscan.Cleaned(data); data == nil {
		return nil, fmt.Errorf("building the request: %w", jsonscan.ErrDepth)
	}
	return data, nil
}
