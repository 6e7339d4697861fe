// Package upstreamtest runs an upstream in a test, without the core.
package upstreamtest

import (
	"context"
	"net/http"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

// Call is what a model server was sent, and what came of its answer.
type Call struct {
	webtest.Request
	Kinds []event.Kind
	Err   error
}

func (c *Call) Event(e *event.Event) { c.Kinds = append(c.Kinds, e.Kind) }
func (*Call) Flush()                 {}
func (*Call) Session(string)         {}
func (*Call) Malformed(error)        {}
func (*Call) Reconnecting(error)     {}

// Model is a model server's answer, and how its client is configured.
type Model struct {
	New     upstreams.Factory
	Table   *mapping.Table
	Base    string
	Headers map[string]string
	Answer  http.HandlerFunc
}

// Ask runs one turn, whose default model is "small".
func (m Model) Ask(t *testing.T, turn core.Turn, history ...event.Message) *Call {
	t.Helper()
	server := webtest.StartAgent(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		m.Answer(w, r)
	})
	client, err := remote.New(remote.Options{URL: server.URL + m.Base, Headers: m.Headers})
	if err != nil {
		t.Fatal(err)
	}
	options := upstreams.Options{Client: client, Table: m.Table}
	options.Config.Model = "small"
	upstream, err := m.New(options)
	if err != nil {
		t.Fatal(err)
	}
	turn.Messages = func(context.Context) ([]event.Message, error) { return history, nil }
	link, err := upstream.Start(t.Context(), &turn)
	if err != nil {
		t.Fatal(err)
	}
	call := new(Call)
	call.Err = link.Read(t.Context(), call)
	call.Request = server.Last()
	return call
}
