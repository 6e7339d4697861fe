package kdcube

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"net/url"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/upstreams"
)

// dialStream waits for ready, since the agent drops what it sends to a peer
// before that. It learns from it the tenant and project, where they are not set.
func (p *peer) dialStream(ctx context.Context, lastID []byte, learned *identity) (upstreams.Source, error) {
	query := url.Values{"stream_id": {p.streamID}}
	for name, value := range map[string]string{"user_session_id": p.session, "tenant": p.tenant, "project": p.project} {
		if value != "" {
			query.Set(name, value)
		}
	}
	header := p.header()
	if len(lastID) > 0 {
		header.Set("Last-Event-ID", string(lastID))
	}
	opened, err := p.Client.StreamAs(ctx, upstreams.Request{Path: "/sse/stream", Query: query, Header: header, Caller: p.caller}, upstreams.OnlySSE)
	if err != nil {
		return nil, err
	}
	var frame event.Frame
	for string(frame.Name) != "ready" {
		if err := opened.Next(&frame); err != nil {
			_ = opened.Close()
			return nil, fmt.Errorf("its stream ended before it was ready: %w", err)
		}
	}
	ready := translators.Cleaned(frame.Data)
	learned.tenant = cmp.Or(p.tenant, translators.Text(translators.Get(ready, "tenant")))
	learned.project = cmp.Or(p.project, translators.Text(translators.Get(ready, "project")))
	return opened, nil
}

func (p *peer) header() http.Header {
	header := http.Header{}
	if p.session != "" {
		header.Set("User-Session-ID", p.session)
	}
	return header
}

func (p *peer) post(ctx context.Context, m *message) (reply ack, err error) {
	body, contentType, err := p.body(m)
	if err != nil {
		return reply, fmt.Errorf("building the request: %w", err)
	}
	err = p.Client.Call(ctx, upstreams.Request{
		Path: "/sse/chat", Query: url.Values{"stream_id": {p.streamID}}, Header: p.header(),
		Body: body, ContentType: contentType, Caller: p.caller,
	}, &reply)
	return reply, err
}

// isRunning asks whether the conversation is still at work on a turn, or on any if that is empty.
func (p *peer) isRunning(ctx context.Context, conversation, turn string) (bool, error) {
	question := struct {
		Conversation string `json:"conversation_id"`
		Stream       string `json:"stream_id"`
	}{conversation, p.streamID}
	var status struct {
		State string `json:"state"`
		Turn  string `json:"current_turn_id"`
	}
	err := p.Client.Call(ctx, upstreams.Request{Path: "/sse/conv_status.get", Header: p.header(), JSON: question, Caller: p.caller}, &status)
	if upstreams.StatusOf(err) == http.StatusNotFound {
		return false, nil
	}
	return status.State == "in_progress" && (turn == "" || cmp.Or(status.Turn, turn) == turn), err
}
