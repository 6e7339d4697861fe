// Package a2a serves each upstream as an A2A agent, version 1.0 and 0.3, over
// JSON-RPC. A context is a session, and a task a run.
package a2a

import (
	"bytes"
	"cmp"
	"encoding/json"
	"net/http"
	"regexp"
	"slices"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators"
	"github.com/dragoman/dragoman/translators/a2a"
)

const (
	dialect = "a2a"
	// maxID bounds the ids that a client chooses. That of its request is repeated in every frame.
	maxID = 256
)

type routes struct{ *downstreams.Host }

// Mount adds the routes.
func Mount(h *downstreams.Host) {
	r := routes{h}
	h.Add(downstreams.API{Name: dialect, Refuse: refuse, Prefixes: []string{"/a2a"}, Routes: []downstreams.Route{
		{Method: "GET", Path: a2a.CardPath, Handle: r.card, Access: downstreams.Public, Summary: "Get the agent card of the default upstream"},
		{Method: "GET", Path: "/a2a/{name}" + a2a.CardPath, Handle: r.card, Access: downstreams.Public, Summary: "Get an upstream's agent card"},
		{Method: "POST", Path: "/a2a/{name}", Handle: r.serve, MayStream: true, Summary: "Call an upstream as an A2A agent, with JSON-RPC"},
	}})
}

func noAgent(name string) error {
	return downstreams.Refuse(http.StatusNotFound, "there is no agent named %.100q", name)
}

// call is one JSON-RPC request.
type call struct {
	*downstreams.Call
	host     *downstreams.Host
	upstream core.Route
	version  a2a.Version
	id       []byte
	params   []byte
}

func (r routes) serve(request *downstreams.Call) error {
	upstream, found := r.Upstream(request.Who, request.Param("name"))
	if !found {
		return noAgent(request.Param("name"))
	}
	c := &call{Call: request, host: r.Host, upstream: upstream, id: []byte("null")}
	method, err := c.read()
	if err == nil {
		err = c.dispatch(method)
	}
	if err != nil {
		return c.fail(err)
	}
	return nil
}

var servedVersions = regexp.MustCompile(`^(|1|(1\.0|0\.3)(\.\d+)?)$`)

func wantedVersion(c *downstreams.Call) string {
	return cmp.Or(c.Header(a2a.VersionHeader), c.Query(a2a.VersionHeader))
}

// read takes the envelope apart. The method's name tells the version, so that a client may leave the header out.
func (c *call) read() (method a2a.Method, err error) {
	body, err := c.Body()
	if err != nil {
		return "", err
	}
	var envelope struct {
		Version json.RawMessage `json:"jsonrpc"`
		ID      json.RawMessage `json:"id"`
		Method  json.RawMessage `json:"method"`
		Params  json.RawMessage `json:"params"`
	}
	if err := c.host.Decode(body, &envelope); err != nil {
		return "", c.unreadable(body, err)
	}
	if id := translators.Cleaned(envelope.ID); !translators.IsNull(id) {
		if len(id) > maxID || !translators.IsString(id) && translators.Number(id) == nil {
			return "", problem(a2a.CodeInvalidRequest, "id must be a number or a string of at most %d bytes", maxID)
		}
		c.id = bytes.Clone(id)
	}
	name := translators.Filled(translators.Cleaned(envelope.Method))
	method, c.version = a2a.MethodNamed(translators.Text(name))
	switch c.params = envelope.Params; {
	case string(envelope.Version) != `"2.0"`:
		err = problem(a2a.CodeInvalidRequest, `jsonrpc must be "2.0"`)
	case name == nil:
		err = problem(a2a.CodeInvalidRequest, "the request has no method")
	case !servedVersions.MatchString(wantedVersion(c.Call)):
		err = problem(a2a.CodeVersion, "version %.20q is not served; 1.0 and 0.3 are", wantedVersion(c.Call))
	}
	return method, err
}

// unreadable gives JSON-RPC's error for a body that is no request. One that is past a limit keeps its own.
func (c *call) unreadable(body []byte, err error) error {
	refusal := c.host.Refusal(err)
	switch mediaType := c.Header("Content-Type"); {
	case refusal.Status != http.StatusBadRequest:
	case !json.Valid(body) && strings.HasPrefix(mediaType, "text/"):
		return problem(a2a.CodeMediaType, "the body must be application/json")
	case !json.Valid(body):
		return problem(a2a.CodeParse, "%s", refusal.Message)
	case !bytes.HasPrefix(bytes.TrimSpace(body), []byte("{")):
		return problem(a2a.CodeInvalidRequest, "the body must be one request, as an object")
	}
	return refusal
}

var pushMethods = []a2a.Method{
	"CreateTaskPushNotificationConfig", "GetTaskPushNotificationConfig", "ListTaskPushNotificationConfigs", "DeleteTaskPushNotificationConfig",
	"tasks/pushNotificationConfig/set", "tasks/pushNotificationConfig/get", "tasks/pushNotificationConfig/list", "tasks/pushNotificationConfig/delete",
}

func (c *call) dispatch(method a2a.Method) error {
	switch method {
	case a2a.Send, a2a.Stream:
		return c.send(method == a2a.Stream)
	case a2a.Get:
		return c.get()
	case a2a.List:
		return c.list()
	case a2a.Cancel:
		return c.cancel()
	case a2a.Subscribe:
		return c.subscribe()
	case "GetExtendedAgentCard":
		return problem(a2a.CodeUnsupported, "the agent has no extended card")
	case "agent/getAuthenticatedExtendedCard":
		return problem(a2a.CodeNoExtendedCard, "the agent has no extended card")
	}
	if slices.Contains(pushMethods, method) {
		return errNoPush
	}
	return problem(a2a.CodeNoMethod, "there is no method %.100q", method)
}

func (c *call) decodeParams(into any) error {
	params := c.params
	if hasSnakeCase(params) {
		params = appendWithoutUnderscores(nil, translators.Cleaned(params))
	}
	err := c.host.Decode(params, into)
	if err != nil && c.host.Refusal(err).Status == http.StatusBadRequest {
		return invalid("params: %v", err)
	}
	return err
}

// response wraps a result, or with the name "error" an error.
func response(id []byte, name string, value []byte) []byte {
	return slices.Concat([]byte(`{"jsonrpc":"2.0","id":`), id, []byte(`,"`+name+`":`), value, []byte("}"))
}

func (c *call) reply(result []byte) error {
	return c.Send("application/json", response(c.id, "result", result))
}

// wrapped is a task as the result of a send, or as a frame.
func (c *call) wrapped(task []byte) []byte {
	if c.version == a2a.V03 {
		return task
	}
	return slices.Concat([]byte(`{"task":`), task, []byte("}"))
}
