// Package koder is the client of a Koder gateway. Runs are started and
// controlled over HTTP, and read over SSE, WebSocket or gRPC.
package koder

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

const runs = "/v1/agent/runs"

// transport opens a run's full view after a seq.
type transport func(ctx context.Context, l *link, after int64) (upstreams.Source, error)

type upstream struct {
	upstreams.Options
	open transport
}

// New returns the client of a gateway that is read over SSE.
func New(o upstreams.Options) (core.Upstream, error) { return &upstream{o, openSSE}, nil }

// NewWebSocket returns the client of a gateway that is read over WebSocket.
func NewWebSocket(o upstreams.Options) (core.Upstream, error) {
	return &upstream{o, openWebSocket}, nil
}

func (*upstream) Traits() core.Traits { return core.Traits{Files: true, FileURLs: true, Plans: true} }

type createBody struct {
	Prompt      string       `json:"prompt"`
	Session     string       `json:"session_id,omitempty"`
	Agent       string       `json:"agent,omitempty"`
	Gate        string       `json:"planning_gate,omitempty"`
	Attachments []attachment `json:"attachments,omitempty"`
}

type attachment struct {
	Name string  `json:"name,omitempty"`
	Mime string  `json:"mime,omitempty"`
	Data *[]byte `json:"data,omitempty"` // a pointer, so that an empty file has it too
	URL  string  `json:"url,omitempty"`
}

type runReply struct {
	Run     string `json:"run_id"`
	Session string `json:"session_id"`
	State   string `json:"state"`
}

func (u *upstream) Start(ctx context.Context, turn *core.Turn) (core.Link, error) {
	body := createBody{Prompt: turn.Prompt, Session: turn.Session, Agent: cmp.Or(turn.Agent, u.Config.Model), Gate: turn.Gate}
	for _, file := range turn.Files {
		a := attachment{Name: file.Name, Mime: file.Mime, URL: file.URL}
		if file.URL == "" {
			if a.Data = &file.Data; file.Data == nil {
				a.Data = &[]byte{}
			}
		}
		body.Attachments = append(body.Attachments, a)
	}
	var reply runReply
	request := upstreams.Request{Path: cmp.Or(u.Config.Koder.Create, runs), JSON: &body, Caller: &turn.Caller}
	err := u.Client.Call(ctx, request, &reply)
	if status := upstreams.StatusOf(err); body.Session != "" && (status == http.StatusNotFound || status == http.StatusGone) {
		body.Session = "" // the gateway has lost the session, and started nothing
		err = u.Client.Call(ctx, request, &reply)
	}
	if err != nil {
		return nil, notNow(err)
	}
	if reply.Run == "" {
		return nil, fmt.Errorf("%w: it has no run_id", upstreams.ErrBadReply)
	}
	return u.Resume(ctx, turn, core.Handle{Session: cmp.Or(reply.Session, body.Session), Run: reply.Run})
}

// notNow takes a 409 for a busy session only if it names the run to wait for.
func notNow(err error) error {
	refusal, ok := errors.AsType[*upstreams.StatusError](err)
	if ok && refusal.Status == http.StatusConflict && translators.Text(translators.Get(translators.Cleaned(refusal.Body), "active_run_id")) == "" {
		return err
	}
	return upstreams.NotNow(err)
}

func (u *upstream) Resume(_ context.Context, turn *core.Turn, handle core.Handle) (core.Link, error) {
	if handle.Run == "" {
		return nil, errors.New("its id of the run is unknown")
	}
	return &link{upstream: u, caller: turn.Caller, handle: handle}, nil
}

// runPath is the configured path for a run, or else the usual one with that suffix.
func runPath(configured, suffix, run string) string {
	return strings.ReplaceAll(cmp.Or(configured, runs+"/:id"+suffix), ":id", url.PathEscape(run))
}

var _ core.Resumer = (*upstream)(nil)
