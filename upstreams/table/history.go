package table

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

// history is the conversation in the wire forms that a template cannot build.
type history struct {
	Vercel    []uiMessage `json:"vercel,omitempty"`
	Responses []inputItem `json:"responses,omitempty"`
}

const noResult = "The call has no result."

// uiMessage is a message of the AI SDK's useChat.
type uiMessage struct {
	ID    string   `json:"id"`
	Role  string   `json:"role"`
	Parts []uiPart `json:"parts"`
}

type uiPart struct {
	Type      string          `json:"type"`
	Text      string          `json:"text,omitempty"`
	URL       string          `json:"url,omitempty"`
	MediaType string          `json:"mediaType,omitempty"`
	Filename  string          `json:"filename,omitempty"`
	CallID    string          `json:"toolCallId,omitempty"`
	State     string          `json:"state,omitempty"`
	Input     json.RawMessage `json:"input,omitempty"`
	Output    json.RawMessage `json:"output,omitempty"`
	ErrorText string          `json:"errorText,omitempty"`
	Approval  *uiApproval     `json:"approval,omitempty"`
}

type uiApproval struct {
	ID       string `json:"id"`
	Approved bool   `json:"approved"`
}

// uiMessages makes one message of all the steps of an answer, as useChat does.
// The calls that answered concerns, if it is not nil, carry their approval.
func uiMessages(messages []event.Message, answered *controlValues) []uiMessage {
	var all []uiMessage
	for i, m := range messages {
		var parts []uiPart
		if m.Text != "" {
			parts = append(parts, uiPart{Type: "text", Text: m.Text})
		}
		for _, f := range m.Files {
			parts = append(parts, uiPart{Type: "file", URL: fileURL(f), MediaType: mediaType(f), Filename: f.Name})
		}
		for _, call := range m.Calls {
			parts = append(parts, uiCall(call, messages[i+1:], answered))
		}
		role := strings.Replace(m.Role, "developer", "system", 1)
		if len(parts) == 0 || !slices.Contains([]string{"system", event.RoleUser, event.RoleAssistant}, role) {
			continue
		}
		if role != event.RoleAssistant || len(all) == 0 || all[len(all)-1].Role != role {
			all = append(all, uiMessage{ID: cmp.Or(m.ID, "message-"+strconv.Itoa(i)), Role: role})
		}
		last := &all[len(all)-1]
		if role == event.RoleAssistant {
			last.Parts = append(last.Parts, uiPart{Type: "step-start"})
		}
		last.Parts = append(last.Parts, parts...)
	}
	return all
}

func uiCall(call event.Call, later []event.Message, answered *controlValues) uiPart {
	part := uiPart{Type: "tool-" + call.Name, CallID: call.ID, Input: asJSON(cmp.Or(call.Args, "{}")), State: "output-error", ErrorText: noResult}
	switch result := resultOf(call, later); {
	case result != nil && result.Failed:
		part.ErrorText = cmp.Or(result.Text, "The tool failed.")
	case result != nil:
		part.State, part.Output, part.ErrorText = "output-available", asJSON(result.Text), ""
	case answered != nil:
		for _, a := range answered.Answers {
			if translators.Says(translators.Get(a.Question, "tool"), call.ID) {
				part.State, part.Approval, part.ErrorText = "approval-responded", &uiApproval{a.Prompt, a.Approved}, ""
			}
		}
	}
	return part
}

// inputItem is an item of the input of OpenAI's Responses API: a message, a call or a call's output.
type inputItem struct {
	Type      string  `json:"type,omitempty"`
	Role      string  `json:"role,omitempty"`
	Content   any     `json:"content,omitempty"` // a string or []inputPart
	CallID    string  `json:"call_id,omitempty"`
	Name      string  `json:"name,omitempty"`
	Arguments string  `json:"arguments,omitempty"`
	Output    *string `json:"output,omitempty"`
}

type inputPart struct {
	Type     string `json:"type"`
	Text     string `json:"text,omitempty"`
	ImageURL string `json:"image_url,omitempty"`
	FileURL  string `json:"file_url,omitempty"`
	FileData string `json:"file_data,omitempty"`
	Filename string `json:"filename,omitempty"`
}

func inputItems(messages []event.Message) []inputItem {
	var all []inputItem
	for i, m := range messages {
		switch {
		case m.Role == event.RoleUser && len(m.Files) > 0:
			all = append(all, inputItem{Role: m.Role, Content: inputParts(m)})
		case m.Role != event.RoleTool && m.Text != "":
			all = append(all, inputItem{Role: m.Role, Content: m.Text})
		}
		for _, call := range m.Calls {
			all = append(all, inputItem{Type: "function_call", CallID: call.ID, Name: call.Name, Arguments: cmp.Or(call.Args, "{}")})
		}
		for _, call := range m.Calls {
			result := cmp.Or(resultOf(call, messages[i+1:]), &event.Message{Text: noResult})
			all = append(all, inputItem{Type: "function_call_output", CallID: call.ID, Output: &result.Text})
		}
	}
	return all
}

func inputParts(m event.Message) (parts []inputPart) {
	if m.Text != "" {
		parts = append(parts, inputPart{Type: "input_text", Text: m.Text})
	}
	for _, f := range m.Files {
		switch {
		case strings.HasPrefix(f.Mime, "image/"):
			parts = append(parts, inputPart{Type: "input_image", ImageURL: fileURL(f)})
		case len(f.Data) == 0:
			parts = append(parts, inputPart{Type: "input_file", FileURL: f.URL})
		default:
			parts = append(parts, inputPart{Type: "input_file", FileData: fileURL(f), Filename: cmp.Or(f.Name, "file")})
		}
	}
	return parts
}

func resultOf(call event.Call, later []event.Message) *event.Message {
	if i := slices.IndexFunc(later, func(m event.Message) bool { return m.Role == event.RoleTool && m.CallID == call.ID }); i >= 0 {
		return &later[i]
	}
	return nil
}

// asJSON is the object or the array that text holds, or else text as a string.
func asJSON(text string) json.RawMessage {
	if value := translators.Cleaned([]byte(text)); len(value) > 0 && (value[0] == '{' || value[0] == '[') {
		return value
	}
	quoted, _ := sonic.Marshal(text) // a string always marshals
	return quoted
}

func mediaType(f event.File) string { return cmp.Or(f.Mime, "application/octet-stream") }

func fileURL(f event.File) string {
	if len(f.Data) == 0 {
		return f.URL
	}
	return "data:" + mediaType(f) + ";base64," + base64.StdEncoding.EncodeToString(f.Data)
}
