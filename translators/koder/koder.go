// Package koder translates the Koder agent stream. The table gives each frame
// its shape; this package keeps what spans frames: sequence numbers, lifecycle
// states, proposals that wait for approval, and event ids. It does no I/O.
package koder

// Subprotocol names the stream in a WebSocket handshake.
const Subprotocol = "koder-agent-stream-v1"

// The stream's error codes. The table has the one for an unknown type.
const (
	CodeDisconnected = "KAI-STREAM-CONN-0001"
	CodeTooOld       = "KAI-STREAM-CONN-0002"
	CodeMalformed    = "KAI-STREAM-PROTO-0001"
	CodeDropped      = "KAI-STREAM-BUF-0001"
)

// The lifecycle states.
const (
	StatePlanning    = "planning"
	StateAwaiting    = "awaiting_approval"
	StateRunning     = "running"
	StatePaused      = "paused"
	StateRedirecting = "redirecting"
	StateDone        = "done"
	StateAborted     = "aborted"
	StateError       = "error"
)
