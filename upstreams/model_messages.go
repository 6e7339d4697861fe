package upstreams

import (
	"fmt"
	"hash/crc32"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/dragoman/dragoman/core/event"
)

// PairCalls returns a conversation as model servers demand it: each call has one
// result right behind its message, and there is no other result.
func PairCalls(messages []event.Message) []event.Message {
	messages = withCallsTogether(messages)
	paired := make([]event.Message, 0, len(messages))
	for i, message := range messages {
		if message.Role == event.RoleTool {
			continue
		}
		paired = append(paired, message)
		for _, call := range message.Calls {
			paired = append(paired, resultOf(call, messages[i+1:]))
		}
	}
	return paired
}

// withCallsTogether joins the messages into which a page has split calls that were made at once.
func withCallsTogether(messages []event.Message) []event.Message {
	joined := make([]event.Message, 0, len(messages))
	for _, m := range messages {
		last := len(joined) - 1
		if last < 0 || len(joined[last].Calls) == 0 || len(m.Calls) == 0 || m.Text != "" {
			joined = append(joined, m)
			continue
		}
		first := &joined[last]
		first.Calls, first.Provider, first.Raw = slices.Concat(first.Calls, m.Calls), slices.Concat(first.Provider, m.Provider), nil
	}
	return joined
}

func resultOf(call event.Call, later []event.Message) event.Message {
	for _, message := range later {
		if message.Role == event.RoleTool && message.CallID == call.ID {
			return message
		}
		// Some models number their calls anew in each message.
		if slices.ContainsFunc(message.Calls, func(other event.Call) bool { return other.ID == call.ID }) {
			break
		}
	}
	return event.Message{Role: event.RoleTool, CallID: call.ID, Text: "The call has no result.", Failed: true}
}

var notInName = regexp.MustCompile(`[^a-zA-Z0-9_-]`)

// ToolName fits a tool's name or a call's id to what model servers accept. Different texts stay different.
func ToolName(text string, limit int) string {
	name := notInName.ReplaceAllString(text, "_")
	if name == text && name != "" && len(name) <= limit {
		return name
	}
	return fmt.Sprintf("%.*s_%08x", limit-9, name, crc32.ChecksumIEEE([]byte(text)))
}

// IsTextFile reports whether a file's bytes can be given to a model as text.
func IsTextFile(file event.File) bool {
	return file.URL == "" && file.Mime != "application/pdf" && utf8.Valid(file.Data) && !strings.ContainsRune(string(file.Data), 0)
}

// MentionFile is the text that stands for a file which a model cannot be given.
func MentionFile(file event.File) string {
	return "[Attachment: " + strings.TrimSpace(file.Name+" "+file.URL) + "]"
}
