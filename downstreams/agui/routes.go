// Package agui serves AG-UI clients, and KAP's, on the one route that they call:
// a POST starts a run, reattaches to one, or answers its questions. It also
// serves the routes of CopilotKit's runtime, whose runs are the same exchange.
package agui

import (
	"net/http"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

const dialect = "agui"

// Mount adds the routes.
func Mount(host *downstreams.Host) {
	host.Add(downstreams.API{Name: dialect, Routes: []downstreams.Route{{
		Method: http.MethodPost, Path: "/chat/agui/stream", Summary: "Start a run, reattach to one or answer its interrupts", Streams: true,
		Handle: func(c *downstreams.Call) error {
			body, err := c.Body()
			if err != nil {
				return err
			}
			in, err := readInput(host, body)
			if err != nil {
				return err
			}
			return (&exchange{host: host, c: c, input: in}).serve()
		},
	}}})
	mountCopilotKit(host)
}

// exchange is one POST.
type exchange struct {
	host  *downstreams.Host
	c     *downstreams.Call
	input *input
	options
}

// options are what CopilotKit's runs differ in.
type options struct {
	// upstream, if set, is the agent that the route names.
	upstream string
	// detached lets a run go on when its client has left.
	detached bool
	// temporary deletes a thread that the run has created, once the response has ended.
	temporary     bool
	promptsAsText bool
}

func (x *exchange) serve() error {
	if known, err := x.reattach(); known || err != nil {
		return err
	}
	if len(x.input.Resume) > 0 {
		return x.resume()
	}
	return x.start()
}

// reattach replays the run that the runId names, if there is one.
func (x *exchange) reattach() (known bool, err error) {
	if x.input.Run == "" {
		return false, nil
	}
	info, err := x.host.Engine.Run(x.c.Context(), x.c.Who.Principal, x.input.Run)
	switch {
	case core.CodeOf(err) == core.CodeNotFound:
		return false, nil
	case err != nil:
		return false, err
	case x.input.Thread != "" && x.input.Thread != info.Session:
		return true, &core.Error{Code: core.CodeExists, Message: "this runId belongs to another thread"}
	case len(x.input.Resume) > 0 && info.Alias == "":
		return true, x.refuseResume("a resume needs a new runId")
	}
	after, err := cursor(x.c)
	if err != nil {
		return true, err
	}
	return true, x.stream(info, after)
}

func (x *exchange) start() error {
	request, err := x.input.request()
	if err != nil {
		return err
	}
	if len(request.Messages) == 0 && (x.input.Messages == nil || !x.hasOwnAgent()) {
		return downstreams.Invalid("there is no message for the agent")
	}
	request.Upstream, request.Attached = x.upstream, !x.detached
	info, err := x.c.Start(request)
	switch core.CodeOf(err) {
	case core.CodeExists: // a retry has overtaken its original
		if known, failure := x.reattach(); known {
			return failure
		}
	case core.CodeBusy, core.CodeDraining:
		if answered, failure := x.reply(request); answered {
			return failure
		}
	}
	if err != nil {
		return err
	}
	if x.temporary && info.NewSession {
		x.deleteWhenDone(info)
	}
	return x.stream(info, 0)
}

func (x *exchange) deleteWhenDone(run core.RunInfo) {
	host := x.host
	x.c.OnDone(func() {
		host.Go(func() {
			_ = host.Engine.DeleteSession(host.Context(), run.Principal, run.Session) // retention gets what this misses
		})
	})
}

// hasOwnAgent reports whether an AG-UI agent is configured. Only such a one can run without a message.
func (x *exchange) hasOwnAgent() bool {
	return slices.ContainsFunc(x.host.Upstreams(x.c.Who), func(r core.Route) bool {
		return r.Dialect == dialect && r.Upstream.Traits().Stateless
	})
}
