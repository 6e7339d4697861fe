package config

import "time"

// Timeouts say how long dragoman waits.
type Timeouts struct {
	Abandon    time.Duration `yaml:"abandon" is:"positive" doc:"For a watcher of an AG-UI run whose connection closed."`
	Question   time.Duration `yaml:"question" is:"positive" doc:"For the user's answer to a question."`
	Silence    time.Duration `yaml:"silence" is:"positive" doc:"For the next frame from an upstream."`
	Start      time.Duration `yaml:"start" is:"positive" doc:"For an upstream to take a turn."`
	Busy       time.Duration `yaml:"busy" is:"positive" doc:"For an upstream session that is still busy."`
	Reconnect  time.Duration `yaml:"reconnect" is:"positive" doc:"For an upstream whose stream was cut."`
	Stall      time.Duration `yaml:"stall" is:"positive" doc:"For a client that has stopped reading."`
	Drain      time.Duration `yaml:"drain" is:"positive" doc:"For live runs after SIGTERM."`
	ReadHeader time.Duration `yaml:"read_header" is:"positive" doc:"For the headers of a request."`
	ReadBody   time.Duration `yaml:"read_body" is:"positive" doc:"For the body of a request."`
}

// Limits bound sizes, counts and rates. Where zero is allowed, it means no limit.
type Limits struct {
	Memory          Size    `yaml:"memory" is:"positive" doc:"What large bodies and frames hold at one time in the whole process, with their copies."`
	BodySize        Size    `yaml:"body_size" is:"positive" doc:"A request body."`
	JSONDepth       int     `yaml:"json_depth" is:"positive" doc:"Nesting of JSON in a request, up to 1000."`
	EventSize       Size    `yaml:"event_size" is:"positive" doc:"One frame from an upstream."`
	RunSize         Size    `yaml:"run_size" is:"positive" doc:"The log of one run."`
	Attachments     int     `yaml:"attachments" is:"positive" doc:"Attachments of one message."`
	AttachmentSize  Size    `yaml:"attachment_size" is:"positive" doc:"One attachment."`
	Followups       int     `yaml:"followups" is:"positive" doc:"Messages queued behind a live run."`
	StreamsPerUser  int     `yaml:"streams_per_user" doc:"Open streams of one user; 0 is no limit."`
	RunsPerUser     int     `yaml:"runs_per_user" doc:"Live runs of one user; 0 is no limit."`
	SessionsPerUser int     `yaml:"sessions_per_user" doc:"Stored conversations of one user; 0 is no limit."`
	UploadsPerUser  Size    `yaml:"uploads_per_user" doc:"Stored attachments of one user; 0 is no limit."`
	StartsPerSecond float64 `yaml:"starts_per_second" doc:"Runs that one user starts in a second; 0 is no limit."`
	TokensPerDay    int     `yaml:"tokens_per_day" doc:"Input and output tokens of one user in a day of UTC, on all replicas; 0 is no limit."`
	Runs            int     `yaml:"runs" doc:"Live runs on one replica; 0 is no limit."`
	Breaker         Breaker `yaml:"breaker" doc:"The circuit breaker of each upstream."`
}

// Breaker stops calls to an upstream that keeps failing.
type Breaker struct {
	Failures int           `yaml:"failures" is:"positive" doc:"Failed starts in a row that open the breaker."`
	Cooldown time.Duration `yaml:"cooldown" is:"positive" doc:"How long it stays open."`
}
