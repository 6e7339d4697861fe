// Package dialects is the one list of the dialects that ship. Each has a file
// here that joins its translator, its upstream and its downstream.
package dialects

import "github.com/dragoman/dragoman/dialects/plug"

// All returns the built-in dialects.
func All() []plug.Dialect {
	return []plug.Dialect{agui(), hermes(), kdcube(), koder(), openai(), anthropic(), vercel(), acp(), a2a(), tableRoutes()}
}
