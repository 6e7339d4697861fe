package config

import (
	"os"
	"path/filepath"
	"runtime"
	"time"
)

// Default returns the settings that apply with no file and no variables. It has no auth, so everyone is one user
// and the per-user limits are off; Load turns them on together with auth.
func Default() *Config {
	return &Config{
		Listen:  "127.0.0.1:8080",
		Data:    stateFolder(),
		Shaping: []string{"koder"},
		Auth: Auth{JWT: JWT{
			Algorithms: []string{"RS256", "ES256"},
			UserClaim:  "sub",
			Leeway:     30 * time.Second,
		}},
		Cluster:   Cluster{Name: "dragoman"},
		Storage:   Storage{SyncInterval: 5 * time.Second},
		Retention: Retention{Completed: 90 * day, Failed: 30 * day},
		Timeouts: Timeouts{
			Abandon:    3 * time.Second,
			Question:   time.Hour,
			Silence:    10 * time.Minute,
			Start:      12 * time.Second,
			Busy:       time.Minute,
			Reconnect:  10 * time.Second,
			Stall:      30 * time.Second,
			Drain:      25 * time.Second,
			ReadHeader: 10 * time.Second,
			ReadBody:   time.Minute,
		},
		Limits: Limits{
			Memory:         512 * MiB,
			BodySize:       32 * MiB,
			JSONDepth:      256,
			EventSize:      16 * MiB,
			RunSize:        64 * MiB,
			Attachments:    20,
			AttachmentSize: 20 * MiB,
			Followups:      16,
			Runs:           20_000,
			Breaker:        Breaker{Failures: 10, Cooldown: 5 * time.Second},
		},
		Log:     Log{Level: "info", Format: "auto"},
		Tracing: Tracing{SampleRatio: 1},
	}
}

// limitEachUser gives the per-user limits that were not set their defaults for authenticated users.
func (c *Config) limitEachUser() {
	if c.sources["limits.streams_per_user"] == "" {
		c.Limits.StreamsPerUser = 2000
	}
	if c.sources["limits.runs_per_user"] == "" {
		c.Limits.RunsPerUser = 1000
	}
	if c.sources["limits.sessions_per_user"] == "" {
		c.Limits.SessionsPerUser = 500_000
	}
	if c.sources["limits.uploads_per_user"] == "" {
		c.Limits.UploadsPerUser = 20 * GiB
	}
	if c.sources["limits.starts_per_second"] == "" {
		c.Limits.StartsPerSecond = 200
	}
}

// stateFolder is where the system keeps a user's application state.
func stateFolder() string {
	if state := os.Getenv("XDG_STATE_HOME"); filepath.IsAbs(state) {
		return filepath.Join(state, "dragoman")
	}
	if runtime.GOOS == "darwin" || runtime.GOOS == "windows" {
		if folder, err := os.UserConfigDir(); err == nil {
			return filepath.Join(folder, "dragoman")
		}
	}
	if home, err := os.UserHomeDir(); err == nil {
		return filepath.Join(home, ".local", "state", "dragoman")
	}
	return "dragoman-data"
}
