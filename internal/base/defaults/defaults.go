// Package defaults has each default that two layers need: the configuration,
// and the zero value of a setting in the core or in a transport.
package defaults

import "time"

// These are the keys of timeouts and retention.
const (
	Abandon    = 3 * time.Second
	Question   = time.Hour
	Silence    = 10 * time.Minute
	Start      = 12 * time.Second
	Busy       = time.Minute
	Stall      = 30 * time.Second
	ReadHeader = 10 * time.Second
	ReadBody   = time.Minute

	KeepCompleted = 90 * 24 * time.Hour
	KeepFailed    = 30 * 24 * time.Hour
)

// KeepUsage is how long what a run used is kept. It allows for a comparison with the same month of the last year.
const KeepUsage = 400 * 24 * time.Hour

// These are the keys of limits. Sizes are in bytes.
const (
	BodySize    = 32 << 20
	EventSize   = 16 << 20
	RunSize     = 64 << 20
	Attachments = 20
	Followups   = 16
	// AttachmentSize fits in BodySize as base64.
	AttachmentSize = 20 << 20
	// EngineAttachmentSize is what core.Settings promises a program that uses the engine with no HTTP in front.
	EngineAttachmentSize = 25 << 20
)
