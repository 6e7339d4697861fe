package hermes

import (
	"context"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

const (
	heartbeat = 5 * time.Second
	// tallyTimeout bounds the reading of a log for its last sequence number.
	tallyTimeout = 5 * time.Second
)

func (r *routes) stream(c *downstreams.Call) error {
	run, err := r.Engine.Run(c.Context(), c.Who.Principal, c.Query("stream_id"))
	if core.CodeOf(err) == core.CodeNotFound {
		return downstreams.Refuse(http.StatusNotFound, noStream)
	} else if err != nil {
		return err
	}
	r.unread.remove(run)
	run.Prompts = 0 // under any of its names, a run is one stream here
	view := r.view(c, run)
	view.After, view.Summary = cursor(c, run.ID), true
	c.SetHeader("Cache-Control", "no-cache")
	return c.SSE(downstreams.SSEOptions{Keepalive: heartbeat, Comment: "heartbeat"}, func(conn downstreams.Conn) func() {
		return r.Engine.Watch(run, view, conn).Stop
	})
}

func (r *routes) view(c *downstreams.Call, run core.RunInfo) core.View {
	table := r.Table(translator.Name, run)
	return core.View{
		Shaped: r.Shaped(translator.Name, c.Detail()),
		Encoder: func(state *event.Run) event.Encoder {
			encoder := translator.NewEncoder(table, state)
			encoder.Ephemeral, encoder.Workspace, encoder.Profile = run.Mode == core.ModeAside, workspace, profile
			return encoder
		},
	}
}

// cursor is the last frame that the client has. One that is malformed, or another stream's, replays everything.
func cursor(c *downstreams.Call, run string) int64 {
	query, _ := url.ParseQuery(c.RawQuery()) // a malformed parameter is left out
	switch id := c.Query("after_event_id"); {
	case id != "":
		return afterEvent(id, run)
	case query.Has("after_seq") || query.Has("after_event_id") || query.Has("replay"):
		return afterSeq(c.Query("after_seq"))
	}
	return afterEvent(c.Header("Last-Event-ID"), run)
}

func afterEvent(id, run string) int64 {
	// A frame's id has the run's as a JSON string would, so that it stays on one line.
	if seq, ours := strings.CutPrefix(id, string(translators.AppendEscaped(nil, run))+":"); ours {
		return afterSeq(seq)
	}
	return 0
}

func afterSeq(text string) int64 {
	seq, err := strconv.ParseUint(strings.TrimSpace(text), 10, 53)
	if err != nil {
		return 0
	}
	return int64(seq)
}

type journal struct {
	Session  string `json:"session_id"`
	Seq      int64  `json:"last_seq"`
	ID       string `json:"last_event_id,omitempty"`
	Event    string `json:"last_event,omitempty"`
	Terminal bool   `json:"terminal"`
	State    string `json:"terminal_state,omitempty"`
}

func (r *routes) streamStatus(c *downstreams.Call) error {
	reply := struct {
		Active  bool     `json:"active"`
		Stream  string   `json:"stream_id"`
		Replay  bool     `json:"replay_available"`
		Journal *journal `json:"journal,omitempty"`
	}{Stream: c.Query("stream_id")}
	run, err := r.Engine.Run(c.Context(), c.Who.Principal, reply.Stream)
	if core.CodeOf(err) == core.CodeNotFound {
		return c.JSON(reply)
	} else if err != nil {
		return err
	}
	run.Prompts = 0
	last := r.tally(c, run)
	last.Session, last.Terminal, last.State = run.Session, run.State.Ended(), terminalState(run)
	reply.Active, reply.Replay, reply.Journal = !last.Terminal, true, &last
	return c.JSON(reply)
}

func terminalState(run core.RunInfo) string {
	switch {
	case run.Interrupted:
		return "interrupted-by-crash"
	case run.State == core.StateDone:
		return "completed"
	case run.State == core.StateCancelled:
		return "interrupted-by-user"
	case run.State == core.StateError:
		return "errored"
	}
	return ""
}

// tally finds a run's last frame so far. Numbers belong to a view, so the log has to be encoded.
func (r *routes) tally(c *downstreams.Call, run core.RunInfo) journal {
	ctx, done := context.WithTimeout(c.Context(), tallyTimeout)
	defer done()
	view := r.view(c, run)
	view.Snapshot = true
	var (
		mu       sync.Mutex // after a timeout, a frame may still be on its way
		count    int64
		id, name []byte
	)
	_ = r.Read(ctx, run, view, func(frame *event.Frame) { // what could be read is still a place to resume from
		mu.Lock()
		defer mu.Unlock()
		count, id, name = count+1, append(id[:0], frame.ID...), append(name[:0], frame.Name...)
	})
	mu.Lock()
	defer mu.Unlock()
	return journal{Seq: count, ID: string(id), Event: string(name)}
}
