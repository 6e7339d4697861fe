package openai

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/openai"
)

// thread finds the session of a client that names none.
//
// Each request leaves a note, under a hash of its messages, of the response
// that it got. The next request repeats those messages and that response, so it
// finds the note, and uses it up. An edited or regenerated history finds none,
// or one whose response differs, and so begins a new session. So does a side
// request, which leaves the note. System messages may change, and do not count.
type thread struct {
	*routes
	who core.Principal
	// scope is what else must stay the same within a conversation.
	scope []string
}

// response is the part of a run that follows a number of its prompts.
type response struct {
	Session string `json:"session"`
	Run     string `json:"run"`
	Prompts int    `json:"prompts,omitempty"`
	// Streamed is how the client asked for it.
	Streamed bool `json:"streamed,omitempty"`
}

const (
	// twins bounds a note's responses: those of conversations that are alike so far.
	twins        = 16
	noteAttempts = 8
	noteTimeout  = 10 * time.Second
	sweepEvery   = 6 * time.Hour
)

var notes = core.Key{dialect, "thread"}

// proceed starts a turn in the session that its history continues, or answers the prompt that this session waits on.
func (t thread) proceed(c *downstreams.Call, turn core.Request, streamed bool) (core.RunInfo, error) {
	ctx := c.Context()
	messages := slices.DeleteFunc(slices.Clone(turn.Messages), func(m event.Message) bool { return translators.IsInstruction(m.Role) })
	history := historyIn(messages)
	var waiting downstreams.Waiting
	continues := func(candidate response) (_ bool, err error) {
		waiting, err = c.Waiting(candidate.Session)
		return len(messages) > 0 && !isSideRequest(messages[len(messages)-1], waiting, streamed != candidate.Streamed), err
	}
	found, err := t.claim(ctx, history, continues)
	if err == nil && found.Session == "" && len(messages) < len(turn.Messages) { // a note of format 1 counts them
		found, err = t.claim(ctx, historyIn(turn.Messages), continues)
	}
	if err != nil {
		return core.RunInfo{}, err
	}
	if turn.Session = found.Session; found.Session == "" {
		waiting = downstreams.Waiting{}
	}
	info, err := c.StartOrAnswer(waiting, turn)
	if err == nil {
		t.note(ctx, messages, response{info.Session, info.ID, info.Prompts, streamed})
	} else if found.Session != "" {
		t.note(ctx, history[:len(history)-1], found) // the client may try again
	}
	return info, err
}

// historyIn cuts a conversation behind the reply that its new messages follow.
func historyIn(messages []event.Message) []event.Message {
	for i := len(messages) - 2; i >= 0; i-- {
		if messages[i].Role == event.RoleAssistant {
			return messages[:i+1]
		}
	}
	return nil
}

func (t thread) key(messages []event.Message) core.Key {
	hash := sha256.New()
	fmt.Fprintf(hash, "%q%q%q", t.who.Tenant, t.who.User, t.scope)
	for _, m := range messages {
		fmt.Fprintf(hash, "\n%q%q%q%q", m.Role, strings.TrimSpace(m.Text), m.CallID, m.Calls)
		for _, file := range m.Files {
			fmt.Fprintf(hash, "%q", file.URL)
		}
	}
	return slices.Concat(notes, core.Key{t.who.Tenant, t.who.User, hex.EncodeToString(hash.Sum(nil))})
}

// note records a response. If that fails, the conversation only goes on in a new session.
func (t thread) note(ctx context.Context, messages []event.Message, given response) {
	ctx, cancel := context.WithTimeout(ctx, noteTimeout)
	defer cancel()
	err := t.update(ctx, t.key(messages), func(all []response) ([]response, error) {
		return append(all[max(0, len(all)-twins+1):], given), nil
	})
	if err != nil {
		t.Log.Warn().Err(err).Str("run", given.Run).Msg("could not note a conversation's session")
	}
}

// claim returns the response that a history ends with, to one caller only. It is
// the zero value if there is none, or if the request does not continue it.
func (t thread) claim(ctx context.Context, history []event.Message, continues func(response) (bool, error)) (found response, err error) {
	if len(history) == 0 {
		return found, nil
	}
	ctx, cancel := context.WithTimeout(ctx, noteTimeout)
	defer cancel()
	last := len(history) - 1
	err = t.update(ctx, t.key(history[:last]), func(all []response) ([]response, error) {
		found = response{}
		for i, candidate := range slices.Backward(all) {
			same, err := t.matches(ctx, candidate, history[last])
			if same {
				same, err = continues(candidate)
			}
			if err != nil {
				return nil, err
			} else if same {
				found = candidate
				return slices.Delete(all, i, i+1), nil
			}
		}
		return all, nil
	})
	if err != nil && core.CodeOf(err) == "" {
		t.Log.Warn().Err(err).Msg("could not look for a conversation's session")
		err = &core.Error{Code: core.CodeUnavailable, Message: "the proxy's store is unavailable", RetryAfter: 2 * time.Second}
	}
	return found, err
}

// matches reports whether a response is its session's latest, and is the reply that the client has.
func (t thread) matches(ctx context.Context, candidate response, reply event.Message) (bool, error) {
	session, err := t.Engine.Session(ctx, t.who, candidate.Session)
	if err != nil || cmp.Or(session.Active, session.Last) != candidate.Run {
		return false, unlessGone(err)
	}
	info, err := t.Engine.Run(ctx, t.who, candidate.Run)
	if err != nil {
		return false, unlessGone(err)
	}
	var o openai.Options
	for _, call := range reply.Calls {
		o.Tools = append(o.Tools, call.Name)
	}
	view, sent := t.view(info, o), completion{}
	view.Snapshot, info.Prompts = true, candidate.Prompts
	if err := t.Read(ctx, info, view, sent.add); err != nil {
		return false, err
	}
	sameCalls := slices.EqualFunc(sent.calls, reply.Calls, func(ours json.RawMessage, theirs event.Call) bool { return textAt(ours, "id") == theirs.ID })
	ours, theirs := strings.TrimSpace(string(sent.text)), strings.TrimSpace(reply.Text)
	// A client that hung up has only the beginning.
	cut := info.State == core.StateCancelled || sent.finish == nil && sent.failure == nil
	return sameCalls && (ours == theirs || cut && theirs != "" && strings.HasPrefix(ours, theirs)), nil
}

func unlessGone(err error) error {
	if core.CodeOf(err) == core.CodeNotFound {
		return nil
	}
	return err
}
