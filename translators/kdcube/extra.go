package kdcube

import "encoding/json"

// Extra is the part of a client's request that only a KDCube agent understands.
type Extra struct {
	// Events are the external events that are neither the text nor a file.
	Events  []json.RawMessage `json:"events,omitempty"`
	History json.RawMessage   `json:"history,omitempty"`
	Payload json.RawMessage   `json:"payload,omitempty"`
}
