package core

import (
	"cmp"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/base/defaults"
)

// Options is what an [Engine] is built from.
type Options struct {
	Journal  Journal
	Cluster  Cluster
	Settings Settings
	Log      zerolog.Logger
	// Health, if set, reports a store that is known to be failing. New runs are then refused at once.
	Health func() error
	// Observe, if set, is told of each run that this replica drives. It may
	// add trace headers to the caller. What it returns is called once.
	Observe func(run RunInfo, caller *Caller) func(Report)
}

// Settings is what can be replaced while runs are live. A run keeps those it
// started with. Where a number is 0, the default in its comment holds.
type Settings struct {
	// Routes are the upstreams. The first is the default.
	Routes []Route
	// Policies holds the policy of each route that has one, by its name.
	Policies map[string]Policy
	// Strict refuses a [Request.Agent] that names no route, unless the request names one too, or its route's policy has that model.
	Strict bool
	// Pin is handed back in [RunInfo], so that a run's clients can use the tables that it started with.
	Pin any
	// Secrets are masked wherever a failure quotes them.
	Secrets []string

	// Abandon is how long an attached run may go unwatched: 3 s.
	Abandon time.Duration
	// Question is how long a prompt or a pause may wait: 1 h.
	Question time.Duration
	// Silence is how long an agent may send nothing: 10 min.
	Silence time.Duration
	// Start is how long an agent may take to accept a turn: 12 s, so that one
	// out of reach fails its run within 15.
	Start time.Duration
	// Busy is how long an agent that says "not now" is tried again: 1 min.
	Busy time.Duration

	// RunSize bounds a run's log: 64 MiB.
	RunSize int64
	// Attachments bounds the files of a turn: 20. AttachmentSize bounds each: 25 MiB.
	Attachments, AttachmentSize int
	// Followups bounds a session's queue, and a run's held steers: 16.
	Followups int
	// Runs and RunsPerUser bound the live runs on this replica: no bound.
	Runs, RunsPerUser int
	// SessionsPerUser and UploadsPerUser bound one user's stored sessions, and the bytes of their files: no bound.
	SessionsPerUser int
	UploadsPerUser  int64
	// TokensPerDay bounds the input and output tokens of one user's runs in a day of UTC, on all replicas: no bound.
	TokensPerDay int64
	// After BreakerFailures turns in a row that met a [FailureOutage] at once, an agent's
	// new runs are refused for BreakerCooldown: no breaker.
	BreakerFailures int
	BreakerCooldown time.Duration

	// Retention applies to tenants that TenantRetention does not name.
	Retention       Retention
	TenantRetention map[string]Retention
}

// Retention is how long finished runs are kept: 90 days if completed, else 30.
type Retention struct{ Completed, Failed time.Duration }

// Route is a named upstream.
type Route struct {
	Name string
	// Dialect is the name of the table that decodes the agent's frames.
	Dialect  string
	Upstream Upstream
	Steer    SteerPolicy
	// Host is the agent's host name, which its failures do not show to users.
	Host string
	// NoTokens says that the agent is never given callers' tokens, which then do not travel between replicas.
	NoTokens bool
	// Files, if not nil, reads the agent's files where Upstream is no [FileSource] itself.
	Files FileSource
}

// SteerPolicy says what becomes of a steer that the agent cannot take.
type SteerPolicy string

// The policies. The zero value is SteerLeftover.
const (
	// SteerLeftover holds the text and returns it when the run ends.
	SteerLeftover SteerPolicy = "leftover"
	// SteerReprompt asks a stateless agent again, with the text, at the next tool result.
	SteerReprompt SteerPolicy = "reprompt"
	// SteerRefuse refuses it at once.
	SteerRefuse SteerPolicy = "refuse"
)

const day = 24 * time.Hour

func (s Settings) withDefaults() *Settings {
	s.Abandon = cmp.Or(s.Abandon, defaults.Abandon)
	s.Question = cmp.Or(s.Question, defaults.Question)
	s.Silence = cmp.Or(s.Silence, defaults.Silence)
	s.Start = cmp.Or(s.Start, defaults.Start)
	s.Busy = cmp.Or(s.Busy, defaults.Busy)
	s.RunSize = cmp.Or(s.RunSize, defaults.RunSize)
	s.Attachments = cmp.Or(s.Attachments, defaults.Attachments)
	s.AttachmentSize = cmp.Or(s.AttachmentSize, defaults.EngineAttachmentSize)
	s.Followups = cmp.Or(s.Followups, defaults.Followups)
	return &s
}

func (s *Settings) keepFor(tenant string, ending State) time.Duration {
	own := s.TenantRetention[tenant]
	if ending == StateDone {
		return cmp.Or(own.Completed, s.Retention.Completed, defaults.KeepCompleted)
	}
	return cmp.Or(own.Failed, s.Retention.Failed, defaults.KeepFailed)
}

func (s *Settings) route(name string) (Route, bool) { return findRoute(s.Routes, name) }
