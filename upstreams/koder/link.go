package koder

import (
	"context"
	"encoding/json"
	"net/http"
	"sync/atomic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

type link struct {
	*upstream
	caller core.Caller
	handle core.Handle
	// settled is the id of the last prompt that the stream has shown to be over.
	settled atomic.Pointer[string]
}

func (l *link) Handle() core.Handle { return l.handle }

func (l *link) Read(ctx context.Context, sink core.Sink) error {
	r := newReader(l, sink)
	return r.pump.End(r.pump.Follow(ctx, l.Reconnect, r.dial))
}

func (l *link) see(e *event.Event) {
	if e.Kind == event.Answer {
		l.settled.Store(new(e.Text(event.FieldID)))
	}
}

func (l *link) post(ctx context.Context, configured, suffix string, body any) error {
	return l.Client.Call(ctx, upstreams.Request{Path: runPath(configured, suffix, l.handle.Run), JSON: body, Caller: &l.caller}, nil)
}

func (l *link) Cancel(ctx context.Context) error {
	return l.post(ctx, l.Config.Koder.Cancel, "/cancel", struct{}{})
}

func (l *link) Pause(ctx context.Context, paused bool) error {
	if paused {
		return l.post(ctx, l.Config.Koder.Pause, "/pause", struct{}{})
	}
	return l.post(ctx, l.Config.Koder.Resume, "/resume", struct{}{})
}

func (l *link) Steer(ctx context.Context, text string) error {
	return l.post(ctx, l.Config.Koder.Redirect, "/redirect", struct {
		Text string `json:"text"`
	}{text})
}

type approvalBody struct {
	Approved bool            `json:"approved"`
	Answer   json.RawMessage `json:"answer,omitempty"`
}

func (l *link) Answer(ctx context.Context, answers []core.Answer) error {
	for i, answer := range answers {
		body := approvalBody{Approved: answer.Approved, Answer: answer.Value}
		if answer.Text != "" && (len(body.Answer) == 0 || string(body.Answer) != answer.Text) {
			body.Answer = translators.AppendQuoted(nil, answer.Text)
		}
		err := l.post(ctx, l.Config.Koder.ApprovePlan, "/approve_plan", body)
		settled := l.settled.Load()
		switch {
		case err == nil:
		case upstreams.StatusOf(err) == http.StatusConflict && settled != nil && *settled == answer.Prompt:
			// Someone answered first, at the gateway itself.
		case i == 0:
			return upstreams.NotNow(err)
		default:
			return err // a retry would repeat the answers before this one
		}
	}
	return nil
}

// state asks the gateway how the run stands. It is empty if the gateway does not say.
func (l *link) state(ctx context.Context) string {
	var reply runReply
	request := upstreams.Request{Path: runPath(l.Config.Koder.Status, "", l.handle.Run), Caller: &l.caller}
	if l.Client.Call(ctx, request, &reply) != nil {
		return ""
	}
	return reply.State
}

var (
	_ core.Steerer  = (*link)(nil)
	_ core.Answerer = (*link)(nil)
	_ core.Pauser   = (*link)(nil)
)
