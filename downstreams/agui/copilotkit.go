package agui

import (
	"cmp"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
)

const (
	runtimePath = "/copilotkit"
	// runtimeVersion is the release of CopilotKit's runtime whose routes these are.
	runtimeVersion = "1.85.0"
	// defaultAgent is the one that a page gets if it names none.
	defaultAgent = "default"
)

// runtimeCall is one call of CopilotKit's runtime, in either of its transports.
type runtimeCall struct {
	host          *downstreams.Host
	c             *downstreams.Call
	agent, thread string
	query         func(name string) string
	body          []byte
}

// operation is a route, and what the single endpoint calls it. Those without a name it reaches by their path.
type operation struct {
	name, method, path, summary string
	streams                     bool
	serve                       func(*runtimeCall) error
}

var operations = []operation{
	{name: "info", method: "GET", path: "/info", serve: (*runtimeCall).info, summary: "List the agents for CopilotKit"},
	{name: "agent/run", method: "POST", path: "/agent/{agent}/run", serve: (*runtimeCall).run, streams: true, summary: "Start a run, or answer the one that waits"},
	{name: "agent/connect", method: "POST", path: "/agent/{agent}/connect", serve: (*runtimeCall).connect, streams: true, summary: "Send a thread so far, and then its live run"},
	{name: "agent/stop", method: "POST", path: "/agent/{agent}/stop/{thread}", serve: (*runtimeCall).stop, summary: "Cancel a thread's live run"},
	{method: "GET", path: "/threads", serve: (*runtimeCall).listThreads, summary: "List an agent's threads, newest first"},
	{method: "PATCH", path: "/threads/{thread}", serve: (*runtimeCall).changeThread, summary: "Rename or restore a thread"},
	{method: "DELETE", path: "/threads/{thread}", serve: (*runtimeCall).deleteThread, summary: "Delete a thread"},
	{method: "POST", path: "/threads/{thread}/archive", serve: (*runtimeCall).archiveThread, summary: "Archive a thread"},
	{method: "GET", path: "/threads/{thread}/messages", serve: (*runtimeCall).threadMessages, summary: "Read a thread for CopilotKit's inspector"},
}

func mountCopilotKit(host *downstreams.Host) {
	routes := []downstreams.Route{{
		Method: http.MethodPost, Path: runtimePath, Summary: "Take any call of CopilotKit's single-endpoint transport", MayStream: true,
		Handle: func(c *downstreams.Call) error { return serveSingleEndpoint(host, c) },
	}}
	for _, op := range operations {
		routes = append(routes, downstreams.Route{
			Method: op.method, Path: runtimePath + op.path, Summary: op.summary, Streams: op.streams,
			Handle: func(c *downstreams.Call) error {
				body, err := c.Body()
				if err != nil {
					return err
				}
				return op.serve(&runtimeCall{host: host, c: c, agent: c.Param("agent"), thread: c.Param("thread"), query: c.Query, body: body})
			},
		})
	}
	host.Add(downstreams.API{Name: "copilotkit", Header: map[string]string{"Cache-Control": "no-store"}, Routes: routes})
}

// envelope is a call of the single endpoint, without its body.
type envelope struct {
	Method string `json:"method"`
	Params struct {
		Agent      string `json:"agentId"`
		Thread     string `json:"threadId"`
		Path       string `json:"path"`
		HTTPMethod string `json:"httpMethod"`
	} `json:"params"`
}

func serveSingleEndpoint(host *downstreams.Host, c *downstreams.Call) error {
	body, err := c.Body()
	if err != nil {
		return err
	}
	var sent envelope
	if err := host.Decode(body, &sent); err != nil {
		return err
	}
	call := &runtimeCall{host: host, c: c, body: translators.Get(cleaned(body), "body")}
	op, err := sent.resolve(call)
	if err != nil {
		return err
	}
	if op.streams {
		if err := c.CountStream(); err != nil {
			return err
		}
	}
	return op.serve(call)
}

// resolve finds the envelope's operation, and gives the call its parameters.
func (e *envelope) resolve(call *runtimeCall) (operation, error) {
	if e.Method != "resource/request" {
		at := slices.IndexFunc(operations, func(op operation) bool { return op.name != "" && op.name == e.Method })
		if at < 0 {
			return operation{}, downstreams.Invalid(`"method" must be info, agent/run, agent/connect, agent/stop or resource/request`)
		}
		call.agent, call.thread = e.Params.Agent, e.Params.Thread
		return operations[at], nil
	}
	path, query, _ := strings.Cut(e.Params.Path, "?")
	segments := strings.Split(path, "/")
	values, err := url.ParseQuery(query)
	if err == nil && len(segments) > 2 {
		call.thread, err = url.PathUnescape(segments[2])
		segments[2] = "{thread}"
	}
	if err != nil {
		return operation{}, downstreams.Invalid("params.path is malformed: %v", err)
	}
	call.query, path = values.Get, strings.Join(segments, "/")
	for _, op := range operations {
		if op.name == "" && op.path == path && op.method == e.Params.HTTPMethod {
			return op, nil
		}
	}
	return operation{}, downstreams.Refuse(http.StatusNotFound, "params.httpMethod and params.path name no route of the threads")
}

func (r *runtimeCall) info() error {
	type agent struct {
		Name        string `json:"name"`
		Description string `json:"description"`
	}
	agents := map[string]agent{}
	for i, upstream := range r.host.Upstreams(r.c.Who) {
		description := upstream.Name + " (" + upstream.Dialect + ")"
		if i == 0 {
			agents[defaultAgent] = agent{defaultAgent, description}
		}
		agents[upstream.Name] = agent{upstream.Name, description}
	}
	type threadEndpoints struct {
		List      bool `json:"list"`
		Inspect   bool `json:"inspect"`
		Mutations bool `json:"mutations"`
		Realtime  bool `json:"realtimeMetadata"`
	}
	type singleRoute struct {
		Resources bool            `json:"resourceOperations"`
		Threads   threadEndpoints `json:"threadEndpoints"`
	}
	threads := threadEndpoints{List: true, Inspect: true, Mutations: true}
	return r.c.JSON(struct {
		Version     string           `json:"version"`
		Mode        string           `json:"mode"`
		Agents      map[string]agent `json:"agents"`
		Threads     threadEndpoints  `json:"threadEndpoints"`
		Single      singleRoute      `json:"singleRoute"`
		NoTelemetry bool             `json:"telemetryDisabled"`
	}{runtimeVersion, "sse", agents, threads, singleRoute{true, threads}, true})
}

// upstream is the name of the upstream that an agent stands for.
func (r *runtimeCall) upstream(agent string) (string, error) {
	if _, found := r.host.Upstream(r.c.Who, agent); found {
		return agent, nil
	}
	if all := r.host.Upstreams(r.c.Who); cmp.Or(agent, defaultAgent) == defaultAgent && len(all) > 0 {
		return all[0].Name, nil
	}
	return "", &core.Error{Code: core.CodeNotFound, Message: "there is no agent of that name; " + runtimePath + "/info lists them"}
}
