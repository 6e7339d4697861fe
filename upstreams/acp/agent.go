package acp

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

// setupTime bounds the handshake and the opening of a session. A launcher may first have to download the agent.
const setupTime = 2 * time.Minute

// agent is the conversation with one process: its requests, and its sessions.
type agent struct {
	*process
	eventSize int
	// ready is closed after the handshake, which sets one of the two fields below.
	ready        chan struct{}
	capabilities []byte
	setupErr     error
	// exited is closed when the program has ended and all its output is read.
	exited chan struct{}

	mu       sync.Mutex
	lastID   int
	pending  map[string]func(line []byte)
	sessions map[string]*session
}

func startAgent(o *upstreams.Options, who core.Principal) (*agent, error) {
	cmd, err := command(&o.Config, who)
	var started *process
	if err == nil {
		started, err = startProcess(cmd)
	}
	if err != nil {
		return nil, &core.Failure{Kind: core.FailureOutage, Message: "its program could not be started", Cause: fmt.Errorf("%w: %w", core.ErrUnreachable, err)}
	}
	return &agent{
		process: started, eventSize: o.EventSize, ready: make(chan struct{}), exited: make(chan struct{}),
		pending: map[string]func([]byte){}, sessions: map[string]*session{},
	}, nil
}

// serve returns when the program has ended.
func (a *agent) serve() {
	var tasks sync.WaitGroup
	defer tasks.Wait()
	tasks.Go(a.handshake)
	var supervisor sync.WaitGroup
	supervisor.Go(a.supervise)
	for lines := newLineReader(a.stdout, a.eventSize); ; {
		line, whole, err := lines.next()
		if err != nil {
			break
		}
		if whole {
			a.dispatch(line)
		} else {
			a.refuseLarge(line)
		}
	}
	a.stop(errors.New("its program exited"))
	supervisor.Wait()
	_ = a.stdout.Close()
	close(a.exited)
}

// exitFailure may be called once exited is closed.
func (a *agent) exitFailure() error {
	failure := a.failure(context.Cause(a.wanted).Error())
	failure.Cause = fmt.Errorf("%v; %w", a.cmd.ProcessState, failure.Cause)
	return failure
}

// offered leaves out files and terminals, with which the agent would act through the proxy.
const offered = `{"protocolVersion":1,"clientInfo":{"name":"dragoman","version":"1"},` +
	`"clientCapabilities":{"plan":{},"session":{"compaction":{},"notices":{}}}}`

func (a *agent) handshake() {
	defer close(a.ready)
	ctx, cancel := context.WithTimeout(context.Background(), setupTime)
	defer cancel()
	result, err := a.call(ctx, "initialize", json.RawMessage(offered))
	if version := text(result, "protocolVersion"); err == nil && version != "1" {
		err = a.failure(fmt.Sprintf("it speaks ACP version %s, and the proxy speaks 1", cmp.Or(version, "unknown")))
	}
	if a.capabilities, a.setupErr = translators.Get(result, "agentCapabilities"), err; err != nil {
		a.stop(errStopped)
	}
}

// can reports whether the agent has a capability, which is true or an object.
func (a *agent) can(path ...string) bool {
	value := translators.Get(a.capabilities, path...)
	return translators.IsObject(value) || string(value) == "true"
}

// dispatch passes a line to whoever waits for it. Updates outside a turn, such as the replay of a load, are dropped.
func (a *agent) dispatch(line []byte) {
	if line = translators.Cleaned(line); !translators.IsObject(line) {
		return // some agents log to their output
	}
	method := translators.Get(line, "method")
	asks := translators.Says(method, methodPermission)
	if asks || translators.Says(method, "session/update") {
		if p := a.promptOf(translators.Get(line, "params", "sessionId")); p != nil && p.deliver(line) {
			return
		}
	}
	switch id := translators.Get(line, "id"); {
	case translators.IsNull(id):
	case asks:
		_ = a.send(permissionReply(id, "")) // a failed write stops the program
	case method != nil:
		_ = a.send(message{ID: id, Error: &rpcError{codeNoMethod, "Method not found"}})
	case translators.Get(line, "jsonrpc") != nil:
		a.mu.Lock()
		onReply := a.pending[string(id)]
		delete(a.pending, string(id))
		a.mu.Unlock()
		if onReply != nil {
			onReply(line)
		}
	}
}

var updateOf = regexp.MustCompile(`"method"\s*:\s*"session/update".*?"sessionId"\s*:\s*("[^"]*")`)

// refuseLarge fails the turn that an oversized update belongs to. Any other such message may be awaited, so it ends the program.
func (a *agent) refuseLarge(start []byte) {
	cause := fmt.Errorf("it sent a message past the limit event_size of %d bytes", a.eventSize)
	if found := updateOf.FindSubmatch(start[:min(len(start), 1<<10)]); found == nil {
		a.stop(cause)
	} else if p := a.promptOf(found[1]); p != nil {
		p.fail(cause)
	}
}
