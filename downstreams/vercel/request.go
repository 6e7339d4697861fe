package vercel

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

type request struct {
	ID       string    `json:"id"`
	Messages []message `json:"messages"`
	// Message is the new one alone, from a client that leaves the history to the server.
	Message   *message `json:"message"`
	Trigger   string   `json:"trigger"`
	MessageID string   `json:"messageId"`
	Model     string   `json:"model"`
	Agent     string   `json:"agent"`
	// Tools and System are read only in assistant-ui's form. A page may use those names for something else.
	Tools  json.RawMessage `json:"tools"`
	System json.RawMessage `json:"system"`
	// Detached lets the run go on with nobody watching.
	Detached bool `json:"detached"`
}

type message struct {
	ID    string `json:"id"`
	Role  string `json:"role"`
	Parts []part `json:"parts"`
}

type part struct {
	Type     string          `json:"type"`
	Text     string          `json:"text"`
	URL      string          `json:"url"`
	Mime     string          `json:"mediaType"`
	Filename string          `json:"filename"`
	CallID   string          `json:"toolCallId"`
	Tool     string          `json:"toolName"`
	State    string          `json:"state"`
	Input    json.RawMessage `json:"input"`
	Output   json.RawMessage `json:"output"`
	Error    string          `json:"errorText"`
	Executed bool            `json:"providerExecuted"`
	Approval struct {
		ID       string `json:"id"`
		Approved bool   `json:"approved"`
		Reason   string `json:"reason"`
	} `json:"approval"`
}

func (r *request) check() error {
	if r.Message != nil && len(r.Messages) == 0 {
		r.Messages = []message{*r.Message}
	}
	if len(r.Messages) == 0 {
		return downstreams.Invalid("messages must hold at least one message")
	}
	for i, m := range r.Messages {
		if m.Role != event.RoleUser && m.Role != event.RoleAssistant && m.Role != "system" {
			return downstreams.Invalid("messages[%d]: role must be system, user or assistant", i)
		}
		if slices.ContainsFunc(m.Parts, func(p part) bool { return p.Type == "file" && p.URL == "" }) {
			return downstreams.Invalid("messages[%d]: a file part needs a url", i)
		}
	}
	last := r.Messages[len(r.Messages)-1]
	if r.continued() == nil && (last.Role != event.RoleUser || !slices.ContainsFunc(last.Parts, func(p part) bool { return p.Text != "" || p.Type == "file" })) {
		return downstreams.Invalid("the last message must be the user's, with text or a file in its parts")
	}
	return nil
}

// continued is the assistant's message that the response is to extend, or nil.
func (r *request) continued() *message {
	for i, m := range slices.Backward(r.Messages) {
		if m.Role == event.RoleAssistant && (i == len(r.Messages)-1 || m.ID == r.MessageID && m.ID != "" && r.Trigger != regenerate) {
			return &r.Messages[i]
		}
	}
	return nil
}

const regenerate = "regenerate-message"

// rewinds reports whether the last message has been sent before: as it is, or before an edit.
func (r *request) rewinds() bool {
	return r.Trigger == regenerate || r.MessageID != "" && r.MessageID == r.Messages[len(r.Messages)-1].ID
}

// turn is the request as the core takes it.
func (r *request) turn() core.Request {
	turn := core.Request{Session: r.ID, Agent: cmp.Or(r.Agent, r.Model), Attached: !r.Detached}
	var offers page
	continued := r.continued()
	for i := range r.Messages {
		if turn.Messages = append(turn.Messages, r.Messages[i].transcript()...); &r.Messages[i] == continued {
			offers.Continues = cmp.Or(continued.ID, "message")
			break
		}
	}
	turn.Regenerate = continued == nil && r.rewinds()
	if system := translators.Cleaned(r.System); translators.IsString(system) {
		turn.System = translators.Text(system)
	}
	tools := translators.Cleaned(r.Tools)
	for member := translators.Walk(tools); translators.IsObject(tools) && member.Next(); {
		if !translators.IsObject(member.Value) {
			continue
		}
		tool := core.Tool{Name: translators.Text(member.Key), Description: translators.Text(translators.Get(member.Value, "description"))}
		if schema := translators.Get(member.Value, "parameters"); translators.IsObject(schema) {
			tool.Parameters = schema
		}
		turn.Tools, offers.Tools = append(turn.Tools, tool), append(offers.Tools, tool.Name)
	}
	turn.Origin = offers.origin()
	return turn
}

// hasPageResults reports whether the message's last step has the result of a tool that the page ran.
func (m *message) hasPageResults() bool {
	for _, p := range slices.Backward(m.Parts) {
		if p.Type == "step-start" {
			break
		}
		if _, ok := p.result(); ok && !p.Executed {
			return true
		}
	}
	return false
}

// transcript unfolds a message, which holds a whole turn, into messages and tool results.
func (m *message) transcript() (all []event.Message) {
	current, results := event.Message{ID: m.ID, Role: m.Role}, []event.Message(nil)
	for _, p := range m.Parts {
		if len(current.Calls) > 0 && (p.Type == "text" || p.Type == "reasoning" || p.Type == "step-start") {
			all = append(append(all, current), results...)
			current, results = event.Message{Role: m.Role}, nil
		}
		switch {
		case p.Type == "text":
			current.Text = joined(current.Text, p.Text)
		case p.Type == "reasoning":
			current.Reasoning = joined(current.Reasoning, p.Text)
		case p.Type == "file" && m.Role == event.RoleUser:
			current.Files = append(current.Files, event.File{Name: p.Filename, Mime: p.Mime, URL: p.URL})
		case p.CallID != "" && m.Role == event.RoleAssistant:
			// A call that a prompt interrupted is in two messages, and has its result in the second.
			if result, ok := p.result(); ok {
				name := cmp.Or(p.Tool, strings.TrimPrefix(p.Type, "tool-"))
				current.Calls = append(current.Calls, event.Call{ID: p.CallID, Name: name, Args: cmp.Or(translators.Text(translators.Cleaned(p.Input)), "{}")})
				results = append(results, result)
			}
		}
	}
	return append(append(all, current), results...)
}

func joined(before, after string) string {
	if before == "" || after == "" {
		return before + after
	}
	return before + "\n\n" + after
}

func (p *part) result() (result event.Message, ok bool) {
	result = event.Message{Role: event.RoleTool, CallID: p.CallID}
	switch p.State {
	case "output-available":
		result.Text = translators.Text(translators.Cleaned(p.Output))
	case "output-error", "output-denied":
		result.Text, result.Failed = cmp.Or(p.Error, "The call was not approved."), true
	default:
		return result, false
	}
	return result, true
}

// answer is the message's response to a prompt. Without one the prompt is cancelled.
func (m *message) answer(prompt *event.Event) core.Answer {
	for _, p := range m.Parts {
		if p.State == "approval-responded" && prompt.Is(event.FieldID, p.Approval.ID) && prompt.Is(event.FieldTool, p.CallID) {
			return core.Answer{Approved: p.Approval.Approved, Text: p.Approval.Reason}
		}
	}
	return core.Answer{Status: "cancelled"}
}
