//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"sync/atomic"
	"syscall"
	"time"
)

// process is a replica or a NATS node, through all of its lives. One goroutine uses it at a time.
type process struct {
	name, log string
	args, env []string
	// base is its HTTP address, and readyPath answers 200 there once it can take a fault.
	base, readyPath string
	report          *report
	life            *life
}

type life struct {
	child    *exec.Cmd
	exited   chan struct{}
	expected atomic.Bool // its exit
	wasReady atomic.Bool
}

// refusedToStart is what a replica does when it finds the store away for too long.
func (l *life) refusedToStart() bool {
	return !l.wasReady.Load() && l.child.ProcessState.ExitCode() == 1
}

func (p *process) start() error {
	log, err := os.OpenFile(p.log, os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600)
	if err != nil {
		return err
	}
	defer log.Close()
	l := &life{child: exec.Command(p.args[0], p.args[1:]...), exited: make(chan struct{})}
	l.child.Env, l.child.Stdout, l.child.Stderr, l.child.SysProcAttr = p.env, log, log, childAttributes()
	if err := l.child.Start(); err != nil {
		return fmt.Errorf("starting %s: %w", p.name, err)
	}
	p.life = l
	go func() {
		defer close(l.exited)
		if _ = l.child.Wait(); !l.expected.Load() && !l.refusedToStart() {
			p.report.crashed(p.name, l.child.ProcessState)
		}
	}()
	return nil
}

func (p *process) signal(s syscall.Signal) {
	_ = p.life.child.Process.Signal(s) // fails only after an exit, which start reports
}

func (p *process) kill() {
	if p.life != nil {
		p.life.expected.Store(true)
		p.signal(syscall.SIGKILL)
		<-p.life.exited
	}
}

func (p *process) stop(ctx context.Context) error {
	p.life.expected.Store(true)
	p.signal(syscall.SIGTERM)
	select {
	case <-p.life.exited:
	case <-ctx.Done():
		return fmt.Errorf("%s has not exited after SIGTERM: %w", p.name, ctx.Err())
	}
	if state := p.life.child.ProcessState; !state.Success() {
		p.report.crashed(p.name, state)
	}
	return nil
}

func (p *process) awaitReady(ctx context.Context) error {
	for {
		_, err := fetch(ctx, p.base+p.readyPath)
		if err == nil {
			p.life.wasReady.Store(true)
			return nil
		}
		select {
		case <-p.life.exited:
			if !p.life.refusedToStart() {
				return fmt.Errorf("%s has exited", p.name)
			}
			p.report.note(p.name + " could not start, and tries again")
			sleep(ctx, time.Second)
			if err := p.start(); err != nil {
				return err
			}
		default:
		}
		if !sleep(ctx, 100*time.Millisecond) {
			return fmt.Errorf("%s is not ready: %w", p.name, errors.Join(ctx.Err(), err))
		}
	}
}

// web keeps no connections, which would outlive the processes, and uses no proxy.
var web = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: requestTimeout}

func fetch(ctx context.Context, url string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
	if err != nil {
		return nil, err
	}
	response, err := web.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	body, err := io.ReadAll(response.Body)
	if err == nil && response.StatusCode != http.StatusOK {
		err = fmt.Errorf("status %d: %.200s", response.StatusCode, body)
	}
	return body, err
}
