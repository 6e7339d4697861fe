// Package a2a translates the JSON-RPC responses of A2A 1.0 and 0.3 to events
// and back, and has the words that its upstream and its downstream share.
package a2a

import (
	"strings"
)

// Version is a version of the protocol, as [VersionHeader] names it.
type Version string

// The versions.
const (
	V1  Version = "1.0"
	V03 Version = "0.3"
)

const (
	// VersionHeader is sent by clients of 1.0, and by none of 0.3.
	VersionHeader = "A2A-Version"
	// CardPath is where an agent's card is, under its URL.
	CardPath = "/.well-known/agent-card.json"
)

// Method is a method by its name in 1.0.
type Method string

// The methods that dragoman calls or serves.
const (
	Send      Method = "SendMessage"
	Stream    Method = "SendStreamingMessage"
	Get       Method = "GetTask"
	List      Method = "ListTasks"
	Cancel    Method = "CancelTask"
	Subscribe Method = "SubscribeToTask"
)

var oldNames = map[Method]string{
	Send: "message/send", Stream: "message/stream", Get: "tasks/get", List: "tasks/list", Cancel: "tasks/cancel", Subscribe: "tasks/resubscribe",
}

// In is the method's name in a version.
func (m Method) In(v Version) string {
	if v == V03 {
		return oldNames[m]
	}
	return string(m)
}

// MethodNamed finds the version that a name is from, and its method if that is one of the constants.
func MethodNamed(name string) (Method, Version) {
	for method, old := range oldNames {
		if name == old {
			return method, V03
		}
	}
	if strings.Contains(name, "/") {
		return Method(name), V03
	}
	return Method(name), V1
}

// State is a task's state by its name in 0.3.
type State string

// The states that the Go code tells apart.
const (
	Submitted     State = "submitted"
	Working       State = "working"
	InputRequired State = "input-required"
	Completed     State = "completed"
	Canceled      State = "canceled"
	Failed        State = "failed"
)

const statePrefix = "TASK_STATE_"

// StateNamed reads a state's name in either version.
func StateNamed(name string) State {
	return State(strings.ReplaceAll(strings.ToLower(strings.TrimPrefix(name, statePrefix)), "_", "-"))
}

// In is the state's name in a version.
func (s State) In(v Version) string {
	if v == V03 {
		return string(s)
	}
	return statePrefix + strings.ReplaceAll(strings.ToUpper(string(s)), "-", "_")
}

// Error is a JSON-RPC error.
type Error struct {
	Code    int    `json:"code"`
	Message string `json:"message"`
}

// Error returns the message.
func (e *Error) Error() string { return e.Message }

// The codes of an [Error].
const (
	CodeParse          = -32700
	CodeInvalidRequest = -32600
	CodeNoMethod       = -32601
	CodeInvalidParams  = -32602
	CodeInternal       = -32603
	CodeNoTask         = -32001
	CodeNotCancelable  = -32002
	CodeNoPush         = -32003
	CodeUnsupported    = -32004
	CodeMediaType      = -32005
	CodeNoExtendedCard = -32007
	CodeVersion        = -32009
)
