package chat

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/oklog/ulid/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// Split cuts a conversation behind the reply that its new messages follow.
func Split(messages []event.Message) (history, input []event.Message) {
	for i := len(messages) - 2; i >= 0; i-- {
		if messages[i].Role == event.RoleAssistant {
			return messages[: i+1 : i+1], messages[i+1:]
		}
	}
	return nil, messages
}

// NewRequest asks for the turn that follows history.
func NewRequest(history, input []event.Message) (request core.Request, err error) {
	request.History, request.Input = history, input
	var texts []string
	for _, message := range input {
		if message.Text != "" && (message.Role == event.RoleUser || message.Role == event.RoleTool) {
			texts = append(texts, message.Text)
		}
	}
	request.Prompt = strings.Join(texts, "\n\n")
	request.Files, err = Attachments(input)
	if len(input) == 1 && input[0].Role == event.RoleUser && input[0].Raw == nil && len(request.Files) > 0 {
		request.Input = nil // the core's own message refers to the stored files instead of holding them
	}
	return request, err
}

// Recap quotes the history in the prompt of a new session, if its agent keeps
// its own history and would otherwise get the new message alone.
func Recap(request *core.Request, route core.Route) {
	if len(request.History) == 0 || route.Upstream == nil || route.Upstream.Traits().Stateless {
		return
	}
	if request.Input == nil {
		request.Input = []event.Message{{Role: event.RoleUser, Text: request.Prompt}}
	}
	var recap strings.Builder
	recap.WriteString("The conversation so far:\n\n")
	for _, message := range request.History {
		if message.Text != "" && message.Role != event.RoleTool {
			fmt.Fprintf(&recap, "%s: %s\n\n", message.Role, message.Text)
		}
	}
	request.Prompt = recap.String() + "The new message:\n\n" + request.Prompt
}

// Asking is the prompts that a session's run waits on.
type Asking struct {
	run string
	// Prompts are those that ended the client's last response. It has not seen the later ones.
	Prompts []*event.Event
}

// Ask looks for the open prompts of a run, which may be "".
func Ask(ctx context.Context, engine *core.Engine, who core.Principal, run string) (Asking, error) {
	if run == "" {
		return Asking{}, nil
	}
	status, err := engine.Status(ctx, who, run)
	if code := core.CodeOf(err); code == core.CodeNotFound || code == core.CodeNotRunning {
		return Asking{}, nil
	}
	shown := slices.IndexFunc(status.Questions, func(prompt *event.Event) bool { return !prompt.Bool(event.FieldMore) }) + 1
	return Asking{run, status.Questions[:shown]}, err
}

// Answer settles the prompts, and returns the run under a new name whose stream follows them.
func (a Asking) Answer(ctx context.Context, engine *core.Engine, who core.Principal, reply func(prompt *event.Event) core.Answer) (core.RunInfo, error) {
	answers := make([]core.Answer, len(a.Prompts))
	for i, prompt := range a.Prompts {
		answers[i] = reply(prompt)
		answers[i].Prompt = prompt.Text(event.FieldID)
	}
	return engine.Answer(ctx, who, a.run, "run_"+ulid.Make().String(), answers...)
}

// Reply settles the prompts with a request's message.
func (a Asking) Reply(ctx context.Context, engine *core.Engine, who core.Principal, request core.Request) (core.RunInfo, error) {
	if len(request.Files) > 0 {
		return core.RunInfo{}, downstreams.Invalid("the agent waits for an answer, which cannot have attachments")
	}
	return a.Answer(ctx, engine, who, func(*event.Event) core.Answer { return core.Reply(request.Prompt) })
}

// Active is a session's live run, or "". known is false if there is no such session.
func Active(ctx context.Context, engine *core.Engine, who core.Principal, id string) (run string, known bool, err error) {
	session, err := engine.Session(ctx, who, id)
	if core.CodeOf(err) == core.CodeNotFound {
		return "", false, nil
	}
	return session.Active, err == nil, err
}
