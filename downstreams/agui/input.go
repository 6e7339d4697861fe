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

func readInput(host *downstreams.Host, body []byte) (*input, error) {
	in := new(input)
	if err := host.Decode(body, in); err != nil {
		return nil, err
	}
	if in.Messages == nil && in.Message == "" && len(in.Resume) == 0 && in.Run == "" {
		return nil, downstreams.Invalid(`the body needs "messages" (AG-UI) or "message" (KAP)`)
	}
	if in.body = cleaned(body); in.body == nil {
		return nil, downstreams.Invalid("%v", translators.ErrDepth)
	}
	return in, nil
}

// cleaned returns a body that has been decoded as clean JSON, or nil if it is too deep.
func cleaned(body []byte) []byte {
	return translators.Cleaned([]byte(strings.TrimSpace(strings.TrimPrefix(string(body), "\ufeff"))))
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
		Session: in.Thread, Run: in.Run, Dialect: dialect, Extra: in.extra(),
		Agent: cmp.Or(in.System, stringIn(in.body, "forwardedProps", "agent")), State: in.state(),
	}
	for _, tool := range translators.Items(translators.Get(in.body, "tools")) {
		if name := stringIn(tool, "name"); name != "" {
			request.Tools = append(request.Tools, core.Tool{Name: name, Description: stringIn(tool, "description"), Parameters: schemaIn(tool)})
		}
	}
	for _, item := range translators.Items(translators.Get(in.body, "context")) {
		request.Context = append(request.Context, core.ContextItem{Description: stringIn(item, "description"), Value: translators.Text(translators.Get(item, "value"))})
	}
	messages, err := in.transcript()
	if request.Messages = messages; in.Message != "" {
		request.Messages = append(messages, event.Message{Role: event.RoleUser, Text: in.Message})
	}
	return request, err
}

func schemaIn(tool []byte) []byte {
	if schema := translators.Get(tool, "parameters"); translators.IsObject(schema) {
		return schema
	}
	return nil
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
