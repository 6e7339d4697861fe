package agui

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/bytedance/sonic"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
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

// pageInput is what a client of another dialect offers. An AG-UI client's own members say more.
type pageInput struct {
	Tools   []core.Tool        `json:"tools,omitempty"`
	Context []core.ContextItem `json:"context,omitempty"`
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
	input := runInput{Thread: l.thread, Run: uuid.NewString(), Version: "1.0", Forwarded: forwarded{agent, langGraph}, Resume: entries}
	if input.Messages, err = history(l.thread, l.Config.Name, transcript); err != nil {
		return nil, err
	}
	if input.State, err = l.state(ctx, answers); err != nil {
		return nil, err
	}
	decoder.Know(input.Messages)
	body, err := marshal(input)
	if err != nil {
		return nil, err
	}
	// What is merged first wins: a resume's tools and context over the turn's.
	for _, a := range slices.Backward(answers) {
		body = translators.AppendMerged(nil, body, translators.Cleaned(a.Extra))
	}
	body = translators.AppendMerged(nil, body, translators.Cleaned(l.turn.Extra))
	page, err := marshal(pageInput{l.turn.Tools, l.turn.Context})
	return translators.AppendMerged(nil, translators.AppendMerged(nil, body, page), []byte(defaults)), err
}

// state is the one that came with the answers, or else the run's.
func (l *link) state(ctx context.Context, answers []core.Answer) (json.RawMessage, error) {
	for _, a := range slices.Backward(answers) {
		if a.State != nil {
			return a.State, nil
		}
	}
	if len(answers) == 0 || l.turn.CurrentState == nil {
		return l.turn.State, nil
	}
	return l.turn.CurrentState(ctx)
}

// marshal returns clean JSON.
func marshal(value any) ([]byte, error) {
	data, err := codec.Marshal(value)
	if err != nil {
		return nil, fmt.Errorf("building the request: %w", err)
	}
	if data = translators.Cleaned(data); data == nil {
		return nil, fmt.Errorf("building the request: %w", translators.ErrDepth)
	}
	return data, nil
}
