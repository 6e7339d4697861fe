package translators

import (
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core/event"
)

// IsInstruction reports whether a role is that of a system prompt.
func IsInstruction(role string) bool { return role == "system" || role == "developer" }

// Arguments is a call's arguments as a JSON object.
func Arguments(call event.Call) []byte {
	args := Cleaned([]byte(strings.TrimSpace(call.Args)))
	switch {
	case IsObject(args):
		return args
	case strings.TrimSpace(call.Args) == "":
		return []byte("{}")
	case args == nil:
		args = AppendQuoted(nil, call.Args)
	}
	return slices.Concat([]byte(`{"value":`), args, []byte("}"))
}

// ErrorMarkdown shows the failure of a run to a client that has only messages to show it in.
func ErrorMarkdown(message string) string { return strings.TrimSpace("**Error:** " + message) }
