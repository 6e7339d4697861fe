package agui

import (
	"cmp"
	"slices"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/downstreams/sessions"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/agui"
)

// inlineBytes bounds the attachments in a thread's history, so that no message outgrows a frame that the client takes.
const inlineBytes = 6 << 20

func (r *runtimeCall) exchange() (*exchange, error) {
	upstream, err := r.upstream(r.agent)
	if err != nil {
		return nil, err
	}
	in, err := readInput(r.host, r.body)
	if err != nil {
		return nil, err
	}
	// CopilotKit asks for suggestions in a thread of their own, which is no conversation of the user's.
	suggests := stringIn(in.body, "forwardedProps", "toolChoice", "function", "name") == "copilotkitSuggest"
	interrupts := string(translators.Get(in.body, "forwardedProps", "dragoman", "interrupts")) == "true"
	return &exchange{r.host, r.c, in, options{upstream: upstream, detached: !suggests, temporary: suggests, promptsAsText: !interrupts}}, nil
}

func (r *runtimeCall) run() error {
	x, err := r.exchange()
	if err != nil {
		return err
	}
	return x.serve()
}

func (r *runtimeCall) connect() error {
	x, err := r.exchange()
	if err != nil {
		return err
	}
	if x.input.Thread == "" {
		return downstreams.Invalid(`the body needs "threadId"`)
	}
	engine := r.host.Engine
	transcript, err := engine.Transcript(r.c.Context(), r.c.Who.Principal, x.input.Thread)
	if core.CodeOf(err) == core.CodeNotFound {
		return r.c.SSE(downstreams.SSEOptions{}, func(conn downstreams.Conn) func() {
			conn.Close()
			return nil
		})
	} else if err != nil {
		return err
	}
	history := translator.History{Thread: x.input.Thread, Run: cmp.Or(x.input.Run, uuid.NewString())}
	if history.State, err = engine.Conversation(r.c.Who.Principal, history.Thread).State(r.c.Context()); err != nil {
		return err
	}
	if history.Messages, err = sessions.AGUIMessages(r.c, engine, transcript, inlineBytes); err != nil {
		return err
	}
	live, answered, err := r.liveRun(transcript)
	if err != nil {
		return err
	}
	return r.c.SSE(downstreams.SSEOptions{}, func(conn downstreams.Conn) func() {
		if history.Encode(conn.Send); live.ID == "" {
			conn.Close()
			return nil
		}
		return engine.Watch(live, x.view(live, answered), conn).Stop
	})
}

// liveRun is the run whose output a transcript lacks, if there is one, with the ids of its prompts that are settled.
func (r *runtimeCall) liveRun(transcript core.Transcript) (live core.RunInfo, answered []string, err error) {
	if transcript.Active == "" || slices.Contains(transcript.Runs, transcript.Active) {
		return core.RunInfo{}, nil, nil
	}
	if live, err = r.host.Engine.Run(r.c.Context(), r.c.Who.Principal, transcript.Active); err != nil {
		return core.RunInfo{}, nil, err
	}
	view := core.View{Snapshot: true, Encoder: func(run *event.Run) event.Encoder { return answerLister{run} }}
	err = r.host.Read(r.c.ClientContext(), live, view, func(id *event.Frame) { answered = append(answered, string(id.Data)) })
	if err != nil {
		return core.RunInfo{}, nil, err
	}
	return live, answered, nil
}

// answerLister makes a frame of the prompt's id for each answer.
type answerLister struct{ run *event.Run }

func (l answerLister) Encode(e *event.Event, emit func(*event.Frame)) (closes bool) {
	if e.Kind == event.Answer {
		l.run.Seq++
		emit(&event.Frame{Data: []byte(e.Text(event.FieldID))})
	}
	return false
}

func (r *runtimeCall) stop() error {
	if _, err := r.upstream(r.agent); err != nil {
		return err
	}
	var body struct {
		Run string `json:"runId"`
	}
	if err := r.host.Decode(r.body, &body); err != nil {
		return err
	}
	if r.thread == "" {
		return downstreams.Invalid(`"params" needs "threadId"`)
	}
	stopped, err := r.cancel(body.Run)
	if code := core.CodeOf(err); err != nil && code != core.CodeNotFound && code != core.CodeNotRunning {
		return err
	}
	return r.c.JSON(struct {
		Stopped bool `json:"stopped"`
	}{stopped})
}

// cancel ends the thread's live run. If the page names a run it must be that one, so that a late stop leaves the next alone.
func (r *runtimeCall) cancel(named string) (stopped bool, err error) {
	ctx, engine, who := r.c.Context(), r.host.Engine, r.c.Who.Principal
	thread, err := engine.Session(ctx, who, r.thread)
	if err != nil || thread.Active == "" {
		return false, err
	}
	if named != "" {
		if run, err := engine.Run(ctx, who, named); err != nil || run.ID != thread.Active {
			return false, err
		}
	}
	err = engine.Cancel(ctx, who, thread.Active)
	return err == nil, err
}
