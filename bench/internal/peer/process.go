// Package peer runs the programs under test as child processes on loopback, and reads what they use.
package peer

import (
	"bufio"
	"bytes"
	"context"
	"fmt"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

const (
	startLimit = 2 * time.Minute
	stopLimit  = 20 * time.Second
)

// Process is a child that listens at Address.
type Process struct {
	Address string
	cmd     *exec.Cmd
	exited  chan struct{}
	log     string
}

func freeAddress() (string, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return "", fmt.Errorf("finding a free port: %w", err)
	}
	return listener.Addr().String(), listener.Close()
}

// start runs a command with its output in a file in dir, and returns once it accepts connections.
func start(ctx context.Context, dir, address string, cmd *exec.Cmd, env ...string) (*Process, error) {
	log, err := os.CreateTemp(dir, filepath.Base(cmd.Path)+"-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	// The user's own settings must not point a child at their agents, store or collector.
	inherited := slices.DeleteFunc(os.Environ(), func(v string) bool { return strings.HasPrefix(v, "DRAGOMAN_") })
	cmd.Env, cmd.Stdout, cmd.Stderr, cmd.SysProcAttr = append(inherited, env...), log, log, childAttributes()
	if err := cmd.Start(); err != nil {
		return nil, err
	}
	p := &Process{Address: address, cmd: cmd, exited: make(chan struct{}), log: log.Name()}
	go func() { _ = cmd.Wait(); close(p.exited) }()
	return p.await(ctx, func(ctx context.Context) error {
		conn, err := new(net.Dialer).DialContext(ctx, "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

// await polls until ready succeeds, and stops the process if it never does.
func (p *Process) await(ctx context.Context, ready func(context.Context) error) (*Process, error) {
	ctx, cancel := context.WithTimeout(ctx, startLimit)
	defer cancel()
	for ready(ctx) != nil {
		select {
		case <-time.After(20 * time.Millisecond):
			continue
		case <-p.exited:
		case <-ctx.Done():
		}
		p.Stop()
		log, _ := os.ReadFile(p.log)
		return nil, fmt.Errorf("%s did not get ready: %s", filepath.Base(p.cmd.Path), tail(log))
	}
	return p, nil
}

func tail(output []byte) string {
	return strings.Join(strings.Fields(string(output[max(0, len(output)-600):])), " ")
}

// URL is the base URL.
func (p *Process) URL() string { return "http://" + p.Address }

// Stop asks the process to end, kills it if it does not, and waits for it. It may be called again.
func (p *Process) Stop() {
	if p.cmd.Process.Signal(syscall.SIGTERM) == nil {
		select {
		case <-p.exited:
		case <-time.After(stopLimit):
		}
	}
	p.Kill()
}

// Reload asks the process to read its configuration again.
func (p *Process) Reload() error { return p.cmd.Process.Signal(syscall.SIGHUP) }

// Logged counts a text in the process's output.
func (p *Process) Logged(text string) (int, error) {
	output, err := os.ReadFile(p.log)
	return bytes.Count(output, []byte(text)), err
}

// Kill ends the process at once, and waits for it.
func (p *Process) Kill() {
	_ = p.cmd.Process.Kill() // it fails only if the process is gone
	<-p.exited
}

// CPU is the user and system time of all the process's threads so far.
func (p *Process) CPU() (time.Duration, error) { return cpuTime(p.cmd.Process.Pid) }

// RSS is the resident memory in bytes.
func (p *Process) RSS() (float64, error) { return residentBytes(p.cmd.Process.Pid) }

var scraper = &http.Client{Transport: &http.Transport{DisableKeepAlives: true, DisableCompression: true}}

func (p *Process) get(ctx context.Context, path string, line func(string)) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, p.URL()+path, nil)
	if err != nil {
		return err
	}
	response, err := scraper.Do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return fmt.Errorf("GET %s: %s", path, response.Status)
	}
	lines := bufio.NewScanner(response.Body)
	for lines.Scan() {
		line(lines.Text())
	}
	return lines.Err()
}

// Metrics reads the named series from /metrics, in the order given.
func (p *Process) Metrics(ctx context.Context, names ...string) ([]float64, error) {
	texts := map[string]string{}
	err := p.get(ctx, "/metrics", func(line string) {
		name, text, _ := strings.Cut(line, " ")
		texts[name] = text
	})
	if err != nil {
		return nil, err
	}
	values := make([]float64, len(names))
	for i, name := range names {
		if values[i], err = strconv.ParseFloat(texts[name], 64); err != nil {
			return nil, fmt.Errorf("/metrics has no %s: %w", name, err)
		}
	}
	return values, nil
}
