package core

import "encoding/json"

// Tool is a function that runs in the client's page. An agent calls it by
// ending its run with the call open, and gets the result with the next turn.
type Tool struct {
	Name        string `json:"name"`
	Description string `json:"description"`
	// Parameters is a JSON Schema, and may be nil.
	Parameters json.RawMessage `json:"parameters,omitempty"`
}

// ContextItem is something that a page tells the agent about its present state.
type ContextItem struct {
	Description string `json:"description"`
	Value       string `json:"value"`
}
