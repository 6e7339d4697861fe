package table

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

// render fills a call in with the turn's values and with own, which may be nil.
func (l *link) render(ctx context.Context, call *mapping.Call, own *controlValues) (upstreams.Request, error) {
	values, err := l.values(ctx, call, own)
	if err != nil {
		return upstreams.Request{}, fmt.Errorf("building a request: %w", err)
	}
	r, err := call.Render(values)
	return upstreams.Request{
		Method: r.Method, Path: r.Path, OpaqueSegments: true, Query: r.Query, Header: r.Header, Body: r.Body, Caller: &l.turn.Caller,
	}, err
}

// fetch makes a call whose reply is no part of the run, and saves what it keeps.
func (l *link) fetch(ctx context.Context, call *mapping.Call, own *controlValues) error {
	request, err := l.render(ctx, call, own)
	if err != nil {
		return err
	}
	if len(call.Keeps()) == 0 {
		return l.Client.Call(ctx, request, nil)
	}
	var reply json.RawMessage
	if err := l.Client.Call(ctx, request, &reply); err != nil {
		return err
	}
	return call.Keep(reply, &l.kept)
}

// fetchIDs is fetch, but fails if the reply lacks what the turn cannot go on
// without: a value that a path holds, or all that it should have given.
func (l *link) fetchIDs(ctx context.Context, call *mapping.Call) error {
	if err := l.fetch(ctx, call, nil); err != nil {
		return err
	}
	have := keptValues(&l.kept)
	missing := slices.DeleteFunc(call.Keeps(), func(name string) bool { return l.kept.IsNew(name) || have[name] != nil && l.namesSession(name) })
	for _, name := range missing {
		if len(missing) == len(call.Keeps()) || l.request.Needs("kept."+name) || l.stream.Needs("kept."+name) {
			return fmt.Errorf("its reply has no value to keep as %q", name)
		}
	}
	return nil
}

// namesSession tells a kept value that holds from turn to turn from one that each run gets anew.
func (u *upstream) namesSession(name string) bool {
	return slices.Contains(u.open.Keeps(), name) || slices.Contains(u.request.ReadsKept(), name)
}

// dial makes a call whose reply is frames of the run.
func (l *link) dial(ctx context.Context, call *mapping.Call, own *controlValues) (upstreams.Source, error) {
	request, err := l.render(ctx, call, own)
	if err != nil {
		return nil, err
	}
	if l.Table.Framing().Kind != "websocket" || call == l.answer {
		return l.openStream(ctx, request)
	}
	first := request.Body
	request.Method, request.Body = "", nil
	request.Header.Del("Content-Type")
	socket, err := l.Client.WebSocket(ctx, request)
	if err != nil {
		return nil, err
	}
	if len(first) > 0 {
		if err := socket.WriteText(first); err != nil {
			return nil, errors.Join(err, socket.Close())
		}
	}
	return socket, nil
}

func (l *link) openStream(ctx context.Context, request upstreams.Request) (upstreams.Source, error) {
	framing := l.Table.Framing()
	if framing.Kind == "websocket" {
		framing.Kind = ""
	}
	stream, err := l.Client.StreamAs(ctx, request, framing)
	if err != nil {
		return nil, err
	}
	return stream, nil
}

func (l *link) dialStream(ctx context.Context) (upstreams.Source, error) {
	return l.dialAgain(ctx, l.stream, nil, "the agent took the turn, but did not give its events")
}

// dialAgain is dial for a turn that has begun, which the core must not start
// again. It tries again itself while the agent has certainly not acted on the call.
func (l *link) dialAgain(ctx context.Context, call *mapping.Call, own *controlValues, failure string) (upstreams.Source, error) {
	var backoff upstreams.Backoff
	waiting, stop := context.WithDeadline(ctx, time.Now().Add(l.Reconnect))
	defer stop()
	for {
		reply, err := l.dial(ctx, call, own)
		if err == nil {
			return reply, nil
		}
		_, later := errors.AsType[*core.NotNow](upstreams.NotNow(err))
		if (later || errors.Is(err, upstreams.ErrUnreachable)) && backoff.Wait(waiting, err) == nil {
			continue
		}
		err = explained(failure, err)
		if told, ok := errors.AsType[*core.Failure](err); ok {
			told.Cause = errors.New(told.Cause.Error()) // or the core might read in it that the turn never arrived
		}
		return nil, err
	}
}

// explained leads an error, and what the user is told of it, with what was being done.
func explained(doing string, err error) error {
	cause, ok := errors.AsType[*core.Failure](err)
	if !ok {
		return fmt.Errorf("%s: %w", doing, err)
	}
	failure := *cause
	if failure.Message, failure.Cause = doing+": "+cause.Message, err; failure.Kind == core.FailureRefused {
		failure.Kind = "" // it was not the user's message that the agent refused
	}
	return &failure
}
