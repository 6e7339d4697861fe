package downstreams

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
)

const (
	// UpstreamHeader overrides a request's choice of upstream.
	UpstreamHeader = "Dragoman-Upstream"
	// SessionHeader names a session, percent-encoded.
	SessionHeader = "Dragoman-Session"
	// RunHeader names a run, percent-encoded.
	RunHeader = "Dragoman-Run"
)

// Upstreams lists the agents that a caller may use. The first is their default. Do not change the list.
func (h *Host) Upstreams(who Identity) []core.Route {
	return h.Engine.Settings().RoutesFor(who.Principal, who.Caller.Roles)
}

// Upstream finds an agent that a caller may use by its name.
func (h *Host) Upstream(who Identity, name string) (upstream core.Route, found bool) {
	all := h.Upstreams(who)
	if i := slices.IndexFunc(all, func(upstream core.Route) bool { return upstream.Name == name }); i >= 0 {
		return all[i], true
	}
	return core.Route{}, false
}

// Upstream is the agent that [Call.Start] would reach in a new session, for a
// request's Agent. It is the zero value if there is none.
func (c *Call) Upstream(agent string) core.Route {
	upstream, found := c.host.Upstream(c.Who, cmp.Or(c.Header(UpstreamHeader), agent))
	if all := c.host.Upstreams(c.Who); !found && len(all) > 0 {
		return all[0]
	}
	return upstream
}

// Start starts a run for a caller, within the limits. Every run that a client asks for starts here.
func (h *Host) Start(ctx context.Context, who Identity, request core.Request) (core.RunInfo, error) {
	if err := h.parts.Admission.AllowStart(who.Principal); err != nil {
		return core.RunInfo{}, err
	}
	request.Principal, request.Caller = who.Principal, who.Caller
	return h.Engine.Start(ctx, request)
}

// Start is [Host.Start] for this request. Dialect defaults to the API's name, and Upstream to [UpstreamHeader].
func (c *Call) Start(request core.Request) (core.RunInfo, error) {
	request.Dialect = cmp.Or(request.Dialect, c.route.api.Name)
	request.Upstream = cmp.Or(request.Upstream, c.Header(UpstreamHeader))
	return c.host.Start(c.Context(), c.Who, request)
}

// Answer is [core.Engine.Answer] for a caller, with whose credentials the run goes on.
func (h *Host) Answer(ctx context.Context, who Identity, run, alias string, answers ...core.Answer) (core.RunInfo, error) {
	for i := range answers {
		answers[i].Caller = who.Caller
	}
	return h.Engine.Answer(ctx, who.Principal, run, alias, answers...)
}

// Label names a run and its session in the response's headers.
func (c *Call) Label(run core.RunInfo) {
	c.SetHeader(SessionHeader, url.PathEscape(run.Session))
	c.SetHeader(RunHeader, url.PathEscape(cmp.Or(run.Alias, run.ID)))
	c.Expose(SessionHeader, RunHeader)
}

// Watch answers with a view of a run, as an event stream.
func (c *Call) Watch(run core.RunInfo, view core.View) error {
	return c.SSE(SSEOptions{}, func(conn Conn) func() { return c.host.Engine.Watch(run, view, conn).Stop })
}

// Read passes a view's frames to take, and returns when its response is complete.
// take must not block, nor keep the frame.
func (h *Host) Read(ctx context.Context, run core.RunInfo, view core.View, take func(*event.Frame)) error {
	ended := make(chan bool, 1)
	view.OnEnd = func(complete bool) { ended <- complete }
	defer h.Engine.Watch(run, view, reader(take)).Stop()
	select {
	case <-ctx.Done():
		return &Refusal{Status: http.StatusRequestTimeout, Code: "cancelled", Message: "the request ended before the run was read"}
	case complete := <-ended:
		if !complete {
			return &core.Error{Code: core.CodeUnavailable, Message: "the run could not be read to its end on this replica"}
		}
		return nil
	}
}

// reader is a client that never has to wait.
type reader func(*event.Frame)

func (r reader) Send(frame *event.Frame) { r(frame) }
func (reader) TryFlush() bool            { return true }
func (reader) Flush() error              { return nil }
func (reader) Close()                    {}
func (reader) Abort()                    {}
