package acp

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
)

const (
	// exitTime is how long a program may take to exit when asked, and its pipes to close after that.
	exitTime = 2 * time.Second
	// writeTime is how long a program may leave its input unread.
	writeTime = 30 * time.Second
	// keptStderr is how much of the end of its log explains a failure.
	keptStderr = 2 << 10
)

var errStopped = errors.New("its program was stopped")

// process is a running program with its pipes.
type process struct {
	cmd    *exec.Cmd
	stdout *os.File
	stderr tail
	// wanted ends, with the cause, when the program is to stop or has.
	wanted context.Context
	stop   context.CancelCauseFunc

	writeMu sync.Mutex
	stdin   *os.File
}

func startProcess(cmd *exec.Cmd) (*process, error) {
	p := &process{cmd: cmd}
	input, stdin, err := os.Pipe()
	if err != nil {
		return nil, err
	}
	defer input.Close()
	stdout, output, err := os.Pipe()
	if err != nil {
		return nil, errors.Join(err, stdin.Close())
	}
	defer output.Close()
	cmd.Stdin, cmd.Stdout, cmd.Stderr, cmd.WaitDelay = input, output, &p.stderr, exitTime
	ownGroup(cmd)
	if err := cmd.Start(); err != nil {
		return nil, errors.Join(err, stdin.Close(), stdout.Close())
	}
	p.stdin, p.stdout = stdin, stdout
	p.wanted, p.stop = context.WithCancelCause(context.Background())
	return p, nil
}

func (p *process) stopping() bool { return p.wanted.Err() != nil }

// supervise returns once the program and all that it started have ended.
func (p *process) supervise() {
	exited := make(chan struct{})
	go func() {
		defer close(exited)
		_ = p.cmd.Wait() // failure tells the exit status
		p.stop(errors.New("its program exited"))
	}()
	<-p.wanted.Done()
	_ = p.stdin.Close()
	endGroup(p.cmd, false)
	select {
	case <-exited:
	case <-time.After(exitTime):
	}
	endGroup(p.cmd, true)
	<-exited
	_ = p.stdout.SetReadDeadline(time.Now().Add(exitTime)) // a child that left the group may hold the pipe
}

func (p *process) write(line []byte) error {
	p.writeMu.Lock()
	defer p.writeMu.Unlock()
	_ = p.stdin.SetWriteDeadline(time.Now().Add(writeTime)) // not every system has deadlines on pipes
	_, err := p.stdin.Write(append(line, '\n'))
	if err != nil {
		p.stop(errors.New("its program stopped reading")) // half a line would spoil the next
	}
	return err
}

// failure tells the user a message, and the log what the program last said too.
func (p *process) failure(message string) *core.Failure {
	return &core.Failure{Message: message, Cause: fmt.Errorf("stderr: %s", &p.stderr)}
}

// tail keeps the end of what is written to it.
type tail struct {
	mu   sync.Mutex
	text []byte
}

func (t *tail) Write(data []byte) (int, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.text = append(t.text, data[max(0, len(data)-keptStderr):]...)
	t.text = append(t.text[:0], t.text[max(0, len(t.text)-keptStderr):]...)
	return len(data), nil
}

func (t *tail) String() string {
	t.mu.Lock()
	defer t.mu.Unlock()
	return strings.ToValidUTF8(strings.TrimSpace(string(t.text)), "")
}
