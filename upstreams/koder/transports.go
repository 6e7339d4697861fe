package koder

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"strconv"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/koder"
	"github.com/dragoman/dragoman/upstreams"
)

// streamRequest asks for the full view, since the proxy shapes for its own clients.
func (l *link) streamRequest(after int64) upstreams.Request {
	request := upstreams.Request{
		Path: runPath(l.Config.Koder.Stream, "/stream", l.handle.Run), Caller: &l.caller,
		Query: url.Values{"detail": {"full"}}, Header: http.Header{"Detail": {"full"}},
	}
	if after > 0 {
		request.Header.Set("Last-Event-ID", strconv.FormatInt(after, 10))
	}
	return request
}

func openSSE(ctx context.Context, l *link, after int64) (upstreams.Source, error) {
	stream, err := l.Client.StreamAs(ctx, l.streamRequest(after), upstreams.OnlySSE)
	if err != nil {
		return nil, err
	}
	return stream, nil
}

func openWebSocket(ctx context.Context, l *link, after int64) (upstreams.Source, error) {
	socket, err := l.Client.WebSocket(ctx, l.streamRequest(after), translator.Subprotocol)
	if err != nil {
		return nil, err
	}
	return socketSource{socket}, nil
}

type socketSource struct{ *upstreams.WebSocket }

// Next turns the close codes that refuse a reader into the refusals that end the retries.
func (s socketSource) Next(frame *event.Frame) error {
	err := s.WebSocket.Next(frame)
	if err == nil {
		return nil
	}
	if closed, ok := errors.AsType[*websocket.CloseError](err); ok {
		switch code := closed.Code; {
		case code == websocket.ClosePolicyViolation:
			return refusal{err, http.StatusForbidden}
		case code >= 4400 && code < 4500: // by custom, 4000 plus an HTTP status
			return refusal{err, code - 4000}
		}
	}
	return err
}

// refusal is another protocol's error, with the HTTP status that means the same.
type refusal struct {
	error
	status int
}

func (r refusal) Unwrap() []error { return []error{r.error, &upstreams.StatusError{Status: r.status}} }
