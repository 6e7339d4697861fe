package koder

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"sync/atomic"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/koder"
)

// socketReadLimit is small because a client has nothing to say on the stream.
const socketReadLimit = 64 << 10

// find looks a run up for a reader. An expired run and an unknown one look alike.
func (s server) find(ctx context.Context, owner core.Principal, id string, resuming bool) (core.RunInfo, error) {
	info, err := s.Engine.Run(ctx, owner, id)
	if resuming && core.CodeOf(err) == core.CodeNotFound {
		err = &downstreams.Refusal{
			Status: http.StatusNotFound, Code: translator.CodeTooOld,
			Message: "the stream cannot be resumed: the run's events have expired, or there is no such run",
		}
	}
	return info, err
}

func (s server) view(info core.RunInfo) core.View {
	table := s.Table(dialect, info)
	return core.View{Encoder: func(run *event.Run) event.Encoder { return translator.NewEncoder(table, run) }}
}

func (s server) liveView(info core.RunInfo, after int64, detail string) core.View {
	view := s.view(info)
	view.After, view.Shaped, view.Lossy = after, s.Shaped(dialect, strings.ToLower(detail)), true
	return view
}

// watch sends a run to a client, and returns what to call when the client has gone.
// abort ends a stream that this replica cannot complete.
func (s server) watch(info core.RunInfo, view core.View, client core.Client, abort func()) (gone func()) {
	var completed atomic.Bool
	view.OnEnd = func(complete bool) {
		if completed.Store(complete); complete {
			client.Close()
		} else {
			abort()
		}
	}
	watcher := s.Engine.Watch(info, view, client)
	return func() {
		if watcher.Stop(); !completed.Load() {
			s.Log.Debug().Str("code", translator.CodeDisconnected).Str("run", info.ID).Int64("seq", watcher.Sent()).
				Msg("a stream ended before its run")
		}
	}
}

// cursor prefers the header, which a reconnecting EventSource adds to its first URL.
func cursor(c *downstreams.Call) (after int64, given bool, err error) {
	text := strings.TrimSpace(cmp.Or(c.Header("Last-Event-ID"), c.Query("last_event_id"), c.Query("last_seq"), c.Query("lastEventId")))
	if text == "" {
		return 0, false, nil
	}
	seq, err := strconv.ParseUint(text, 10, seqBits)
	if err != nil {
		return 0, true, downstreams.Invalid("Last-Event-ID must be the seq of an event")
	}
	return int64(seq), true, nil
}

// seqBits is what an event's id has room for, less one bit for the events that follow.
const seqBits = 47

func (s server) stream(c *downstreams.Call) error {
	after, resuming, err := cursor(c)
	if err != nil {
		return err
	}
	info, err := s.find(c.Context(), c.Who.Principal, c.Param("id"), resuming)
	if err != nil {
		return err
	}
	view := s.liveView(info, after, c.Detail())
	if c.IsWebSocket() {
		options := downstreams.WebSocketOptions{Subprotocols: []string{translator.Subprotocol}, ReadLimit: socketReadLimit}
		return c.WebSocket(options, func(socket *downstreams.WebSocket) { s.serveSocket(socket, info, view) })
	}
	return c.SSE(downstreams.SSEOptions{}, func(conn downstreams.Conn) func() { return s.watch(info, view, conn, conn.Abort) })
}

func (s server) serveSocket(socket *downstreams.WebSocket, info core.RunInfo, view core.View) {
	gone := s.watch(info, view, socket, func() {
		socket.CloseWith(websocket.CloseServiceRestart, "reconnect with Last-Event-ID")
	})
	defer gone()
	for {
		binary, _, err := socket.Read()
		if err != nil {
			return
		}
		if binary {
			socket.CloseWith(websocket.CloseUnsupportedData, translator.CodeMalformed+": binary frames are forbidden")
			return
		}
	}
}

func (s server) replay(c *downstreams.Call) error {
	info, err := s.find(c.Context(), c.Who.Principal, c.Param("id"), false)
	if err != nil {
		return err
	}
	view := s.view(info)
	view.Snapshot = true
	return c.Lines("application/x-ndjson", func(conn downstreams.Conn) func() { return s.watch(info, view, conn, conn.Abort) })
}
