package agui

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

// input is a RunAgentInput, or KAP's ChatRequest.
type input struct {
	Thread   string          `json:"threadId"`
	Run      string          `json:"runId"`
	Version  json.RawMessage `json:"protocolVersion"`
	Messages []message       `json:"messages"`
	Resume   []resumeEntry   `json:"resume"`
	Message  string          `json:"message"`
	System   string          `json:"system_type"`

	// body is the whole request, for what is passed on as it came.
	body []byte
}

// ownMembers are not passed on: the proxy reads them, or they name its own runs.
var ownMembers = []string{"threadId", "runId", "parentRunId", "protocolVersion", "messages", "resume", "state", "message", "system_type"}

func readInput(host *downstreams.Host, c *downstreams.Call) (*input, error) {
	body, err := c.Body()
	if err != nil {
		return nil, err
	}
	in := new(input)
	if err := host.Decode(body, in); err != nil {
		return nil, err
	}
	if in.Messages == nil && in.Message == "" && len(in.Resume) == 0 && in.Run == "" {
		return nil, downstreams.Invalid(`the body needs "messages" (AG-UI) or "message" (KAP)`)
	}
	if in.body = translators.Cleaned([]byte(strings.TrimSpace(strings.TrimPrefix(string(body), "\ufeff")))); in.body == nil {
		return nil, downstreams.Invalid("%v", translators.ErrDepth)
	}
	return in, nil
}

func (in *input) isLegacy() bool { return translators.IsNull(in.Version) }

func (in *input) state() []byte {
	if state := translators.Get(in.body, "state"); !translators.IsNull(state) {
		return state
	}
	return nil
}

func (in *input) request() (core.Request, error) {
	request := core.Request{
		Session: in.Thread, Run: in.Run, Dialect: dialect, Attached: true, Prompt: in.Message, Extra: in.extra(),
		Agent: cmp.Or(in.System, stringIn(in.body, "forwardedProps", "agent")), State: in.state(),
	}
	messages, err := in.transcript()
	if err != nil || in.Message != "" {
		request.History = messages
		return request, err
	}
	first := turnStart(messages)
	request.History, request.Input = messages[:first], messages[first:]
	request.Prompt = prompt(messages, first)
	for _, m := range request.Input {
		request.Files = append(request.Files, m.Files...)
	}
	return request, nil
}

// turnStart is where the new messages begin: at the last one, or at the results of frontend tools.
func turnStart(messages []event.Message) int {
	first := max(len(messages)-1, 0)
	for first > 0 && messages[first].Role == event.RoleTool && messages[first-1].Role == event.RoleTool {
		first--
	}
	return first
}

// prompt is the turn in words, for an agent that reads no history.
func prompt(messages []event.Message, first int) string {
	var results []string
	for _, m := range messages[first:] {
		if m.Role == event.RoleTool {
			results = append(results, m.Text)
		}
	}
	if results != nil {
		return strings.Join(results, "\n\n")
	}
	for _, m := range slices.Backward(messages) {
		if m.Role == event.RoleUser {
			return m.Text
		}
	}
	return ""
}

// extra is what only an AG-UI agent reads: tools, context, forwardedProps and unknown members.
func (in *input) extra() []byte {
	extra := []byte("{")
	for c := translators.Walk(in.body); c.Next(); {
		name, value := translators.Text(c.Key), c.Value
		if slices.Contains(ownMembers, name) || translators.IsNull(value) {
			continue
		}
		if name == "forwardedProps" && translators.IsString(translators.Get(value, "agent")) {
			value = without(value, "agent") // it comes back if it names no upstream
		}
		extra = append(translators.AppendKey(extra, c.Key), value...)
	}
	return append(extra, '}')
}

func without(object []byte, name string) []byte {
	rest := []byte("{")
	for c := translators.Walk(object); c.Next(); {
		if !translators.Says(c.Key, name) {
			rest = append(translators.AppendKey(rest, c.Key), c.Value...)
		}
	}
	return append(rest, '}')
}

// stringIn is the string at a path, and empty for any other value.
func stringIn(value []byte, path ...string) string {
	if found := translators.Get(value, path...); translators.IsString(found) {
		return translators.Text(found)
	}
	return ""
}
