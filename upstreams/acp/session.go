package acp

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/translators"
)

// cancelTime is how long an agent may take to end a cancelled prompt.
const cancelTime = 10 * time.Second

// session is a conversation that the process has in memory. The agent's lock guards its fields.
type session struct {
	id string
	// versions are the handles with which its last turn began and ended. A turn
	// that comes with another follows one that another replica ran.
	versions [2]string
	// prompt is the one under way, until the agent replies to it.
	prompt *prompt
}

// handle is what the core keeps of a session: the turn that last used it, and its id.
func handle(turnKey, id string) string { return turnKey + " " + id }

type sessionParams struct {
	Session string      `json:"sessionId,omitempty"`
	Cwd     string      `json:"cwd"`
	Servers [0]struct{} `json:"mcpServers"`
}

// open returns the session that a handle names, ready for a prompt. It is a
// new one, and known is false, if there is no handle or the agent cannot restore it.
func (a *agent) open(ctx context.Context, last, turnKey string) (s *session, known bool, err error) {
	ctx, cancel := context.WithTimeout(ctx, setupTime)
	defer cancel()
	select {
	case <-a.ready:
		err = a.setupErr
	case <-ctx.Done():
		err = a.failure("its program did not come up in time")
	}
	_, id, _ := strings.Cut(last, " ")
	if err == nil && id != "" {
		known, err = a.restore(ctx, id, last)
	}
	if err == nil && !known {
		var result []byte
		result, err = a.call(ctx, "session/new", sessionParams{Cwd: a.cmd.Dir})
		if id = text(result, "sessionId"); err == nil && id == "" {
			err = a.failure("its new session has no id")
		}
	}
	if err != nil {
		return nil, false, err
	}
	s = &session{id: id, versions: [2]string{last, handle(turnKey, id)}}
	a.mu.Lock()
	defer a.mu.Unlock()
	a.sessions[id] = s
	return s, known, nil
}

func (a *agent) restore(ctx context.Context, id, last string) (known bool, err error) {
	a.mu.Lock()
	var earlier *prompt
	if s := a.sessions[id]; s != nil {
		earlier, known = s.prompt, slices.Contains(s.versions[:], last)
	}
	a.mu.Unlock()
	if earlier != nil { // updates name no turn, so a cancelled one must end first
		select {
		case <-earlier.replied:
		case <-a.exited:
			return false, errRestart
		case <-ctx.Done():
			return false, ctx.Err()
		}
	}
	method := "session/load"
	switch {
	case known:
		return true, nil
	case a.can("sessionCapabilities", "resume"):
		method = "session/resume"
	case !a.can("loadSession"):
		return false, nil
	}
	_, err = a.call(ctx, method, sessionParams{Session: id, Cwd: a.cmd.Dir})
	if _, refused := errors.AsType[*rpcError](err); refused {
		return false, nil
	}
	return err == nil, err
}

// errRestart reports a program that ended over an earlier turn, before this one was sent.
var errRestart = errors.New("its program had to be started again")

// promptOf returns the prompt under way in a session, whose id is a JSON string.
func (a *agent) promptOf(id []byte) *prompt {
	a.mu.Lock()
	defer a.mu.Unlock()
	s := a.sessions[string(translators.Inside(id))]
	if s == nil {
		s = a.sessions[translators.Text(id)] // an id with escapes
	}
	if s == nil {
		return nil
	}
	return s.prompt
}
