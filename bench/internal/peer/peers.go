package peer

import (
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"os/exec"
	"path/filepath"
)

// Build compiles dragoman from the module around the working directory, into dir.
func Build(ctx context.Context, dir string) (string, error) {
	binary := filepath.Join(dir, "dragoman")
	build := exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/dragoman/dragoman/cmd/dragoman")
	if output, err := build.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building dragoman (run this in its checkout, or give --binary): %w: %s", err, tail(output))
	}
	return binary, nil
}

// Dragoman says how to run the proxy. All else is left at its defaults.
type Dragoman struct {
	Binary    string
	Upstreams []Upstream
	Cluster   string // a NATS URL, or empty for the embedded store
	Profile   string // a file for the CPU profile, or empty
}

// Upstream is an entry of the configuration.
type Upstream struct {
	Dialect string `json:"dialect"`
	URL     string `json:"url"`
	TLS     struct {
		CA string `json:"ca"`
	} `json:"tls,omitzero"`
}

// Start runs the proxy with its store in dir.
func (d Dragoman) Start(ctx context.Context, dir string) (*Process, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	config, err := json.Marshal(map[string][]Upstream{"upstreams": d.Upstreams}) // which is YAML too
	file := filepath.Join(dir, "dragoman.yaml")
	if err := errors.Join(err, os.WriteFile(file, config, 0o600)); err != nil {
		return nil, err
	}
	cmd := exec.Command(d.Binary, "serve", "--listen", address, "--config", file, "--data", filepath.Join(dir, "data"))
	if d.Cluster != "" {
		cmd.Args = append(cmd.Args, "--cluster", d.Cluster)
	}
	p, err := start(ctx, dir, address, cmd, "DRAGOMAN_CPU_PROFILE="+d.Profile)
	if err != nil {
		return nil, err
	}
	return p.await(ctx, func(ctx context.Context) error { return p.get(ctx, "/readyz", func(string) {}) })
}

// Relay runs this program again, to copy bytes to and from the agent's address.
func Relay(ctx context.Context, dir, agent string) (*Process, error) {
	address, addressErr := freeAddress()
	self, selfErr := os.Executable()
	if err := errors.Join(addressErr, selfErr); err != nil {
		return nil, err
	}
	return start(ctx, dir, address, exec.Command(self, "relay", address, agent))
}

// NATS runs one JetStream server with its store in dir.
func NATS(ctx context.Context, dir string) (*Process, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	host, port, _ := net.SplitHostPort(address)
	return start(ctx, dir, address, exec.Command("nats-server", "-js", "-a", host, "-p", port, "-sd", filepath.Join(dir, "nats")))
}

// CopilotKitPath is where CopilotKit's runtime takes AG-UI requests.
const CopilotKitPath = "/agent/default/run"

var noTelemetry = []string{"COPILOTKIT_TELEMETRY_DISABLED=true", "DO_NOT_TRACK=1", "SCARF_ANALYTICS=false"}

// InstallCopilotKit puts package.json and server.mjs from files in the user's cache, with their packages,
// and returns the script's path.
func InstallCopilotKit(ctx context.Context, files fs.FS) (string, error) {
	cache, cacheErr := os.UserCacheDir()
	manifest, manifestErr := fs.ReadFile(files, "package.json")
	server, serverErr := fs.ReadFile(files, "server.mjs")
	_, nodeErr := exec.LookPath("node")
	if err := errors.Join(cacheErr, manifestErr, serverErr, nodeErr); err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "dragoman-bench", fmt.Sprintf("copilotkit-%.4x", sha256.Sum256(manifest)))
	script, installed := filepath.Join(dir, "server.mjs"), filepath.Join(dir, "installed")
	err := errors.Join(os.MkdirAll(dir, 0o700), os.WriteFile(filepath.Join(dir, "package.json"), manifest, 0o600), os.WriteFile(script, server, 0o600))
	if _, missing := os.Stat(installed); err != nil || missing == nil {
		return script, err
	}
	npm := exec.CommandContext(ctx, "npm", "install", "--no-audit", "--no-fund", "--ignore-scripts")
	npm.Dir, npm.Env = dir, append(os.Environ(), noTelemetry...)
	if output, err := npm.CombinedOutput(); err != nil {
		return "", fmt.Errorf("npm install: %w: %s", err, tail(output))
	}
	return script, os.WriteFile(installed, nil, 0o600)
}

// CopilotKit runs the installed script in front of an AG-UI endpoint.
func CopilotKit(ctx context.Context, dir, script, endpoint string) (*Process, error) {
	address, err := freeAddress()
	if err != nil {
		return nil, err
	}
	_, port, _ := net.SplitHostPort(address)
	return start(ctx, dir, address, exec.Command("node", script, port, endpoint), append(noTelemetry, "NODE_ENV=production")...)
}
