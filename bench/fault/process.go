//go:build unix

package main

import (
	"cmp"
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

	"github.com/dragoman/dragoman/internal/base/clock"
)

// process is a replica, a NATS node or the database, through all of its lives. One goroutine uses it at a time.
type process struct {
	name, log string
	command   func() *exec.Cmd
	// ready returns nil once it can take a fault.
	ready func(context.Context) error
	// stopSignal asks it to exit, if that is not SIGTERM.
	stopSignal syscall.Signal
	// forks is true if a kill or a pause must reach its children too.
	forks  bool
	report *report
	life   *life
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
	l := &life{child: p.command(), exited: make(chan struct{})}
	l.child.Stdout, l.child.Stderr = log, log
	l.child.SysProcAttr = childAttributes(cmp.Or(l.child.SysProcAttr, new(syscall.SysProcAttr)))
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
	// While it is stopped, it starts no more children and collects none, so their ids hold.
	if p.forks && s != p.stopSignal && p.life.child.Process.Signal(syscall.SIGSTOP) == nil {
		for _, id := range childrenOf(p.life.child.Process.Pid) {
			_ = syscall.Kill(id, s)
		}
	}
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
	p.signal(cmp.Or(p.stopSignal, syscall.SIGTERM))
	select {
	case <-p.life.exited:
	case <-ctx.Done():
		return fmt.Errorf("%s has not exited when asked: %w", p.name, ctx.Err())
	}
	if state := p.life.child.ProcessState; !state.Success() {
		p.report.crashed(p.name, state)
	}
	return nil
}

func (p *process) awaitReady(ctx context.Context) error {
	for {
		err := p.ready(ctx)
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
			clock.Sleep(ctx, time.Second)
			if err := p.start(); err != nil {
				return err
			}
		default:
		}
		if !clock.Sleep(ctx, 100*time.Millisecond) {
			return fmt.Errorf("%s is not ready: %w", p.name, errors.Join(ctx.Err(), err))
		}
	}
}

// program runs with nothing of this one's environment.
func program(args []string, env ...string) func() *exec.Cmd {
	return func() *exec.Cmd {
		command := exec.Command(args[0], args[1:]...)
		command.Env = append([]string{}, env...)
		return command
	}
}

// web keeps no connections, which would outlive the processes, and uses no proxy.
var web = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}, Timeout: requestTimeout}

// answersAt is ready when a URL answers 200.
func answersAt(url string) func(context.Context) error {
	return func(ctx context.Context) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodGet, url, nil)
		if err != nil {
			return err
		}
		response, err := web.Do(request)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		if body, _ := io.ReadAll(response.Body); response.StatusCode != http.StatusOK {
			return fmt.Errorf("status %d: %.200s", response.StatusCode, body)
		}
		return nil
	}
}
