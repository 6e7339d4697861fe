package config

import (
	"os"
	"path/filepath"
	"runtime"
	"time"

	"github.com/dragoman/dragoman/internal/base/defaults"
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
		Retention: Retention{Completed: defaults.KeepCompleted, Failed: defaults.KeepFailed},
		Timeouts: Timeouts{
			Abandon:    defaults.Abandon,
			Question:   defaults.Question,
			Silence:    defaults.Silence,
			Start:      defaults.Start,
			Busy:       defaults.Busy,
			Reconnect:  10 * time.Second,
			Stall:      defaults.Stall,
			Drain:      25 * time.Second,
			ReadHeader: defaults.ReadHeader,
			ReadBody:   defaults.ReadBody,
		},
		Limits: Limits{
			Memory:         512 * MiB,
			BodySize:       defaults.BodySize,
			JSONDepth:      256,
			EventSize:      defaults.EventSize,
			RunSize:        defaults.RunSize,
			Attachments:    defaults.Attachments,
			AttachmentSize: defaults.AttachmentSize,
			Followups:      defaults.Followups,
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
