package kdcube

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/upstreams"
)

const integrations = "/api/integrations/bundles/"

// integrator is an upstream that has KDCube's integration routes.
type integrator interface {
	// Relay passes a call on. The request's path is what follows the bundle.
	Relay(ctx context.Context, tenant, project, bundle string, request upstreams.Request) (*upstreams.Response, error)
	// FixesTenant reports whether a configured tenant replaces that of a call.
	FixesTenant() bool
	// Listen connects a peer, whose events are those of the calls that carry the returned headers.
	Listen(ctx context.Context, caller *core.Caller) (upstreams.Source, http.Header, error)
}

var (
	relayedHeaders = []string{
		"Accept", "Accept-Language", "Content-Type", "Range", "If-Range", "If-Match", "If-None-Match", "If-Modified-Since", "Cache-Control",
		"Mcp-Session-Id", "Mcp-Protocol-Version", "Mcp-Method", "Mcp-Name", "Last-Event-ID",
	}
	returnedHeaders = []string{
		"Content-Type", "Content-Disposition", "Content-Language", "Content-Range", "Accept-Ranges", "Content-Security-Policy",
		"Cache-Control", "ETag", "Last-Modified", "Retry-After", "Allow", "X-Content-Type-Options", "X-Frame-Options",
		"Mcp-Session-Id", "Mcp-Protocol-Version",
	}
	surfaces = []string{"widgets", "operations", "public", "static", "mcp"}
	// ownParameters are this proxy's credentials, and go no further.
	ownParameters = []string{"bearer_token", "id_token", "user_session_id"}
)

func (s *server) relay(c *downstreams.Call, who caller) error {
	segments, safe := splitPath(c.Path())
	if len(segments) > 3 && segments[3] == "mcp" { // its clients are no browsers
		if err := c.Identify(downstreams.Bearer); err != nil {
			return err
		}
	}
	switch {
	case !safe:
		return invalid("the path has a segment that could lead out of the bundle")
	case len(segments) < 4 || !slices.Contains(surfaces, segments[3]):
		return downstreams.Refuse(http.StatusNotFound, "a bundle's routes are %s", strings.Join(surfaces, ", "))
	case s.Draining():
		return errDraining
	}
	route, err := s.integratorFor(who, c.Header(downstreams.UpstreamHeader), segments[2])
	if err != nil {
		return err
	}
	agent := route.Upstream.(integrator)
	if !agent.FixesTenant() && !who.mayUse(segments[0]) {
		return downstreams.Refuse(http.StatusForbidden, "the credential does not grant the tenant %q", segments[0])
	}
	request, err := relayed(c, segments[3:], &who.Caller)
	if err != nil {
		return err
	}
	if err := s.addressPeer(c, who, route, request.Header); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(s.ctx)
	c.OnDone(cancel)
	unhook := context.AfterFunc(c.ClientContext(), cancel)
	response, err := agent.Relay(ctx, segments[0], segments[1], segments[2], request)
	if unhook(); err != nil {
		return s.badGateway(route, err)
	}
	if segments[3] == "operations" { // these hand out files; a bundle's pages are on its other surfaces
		response.Header.Set("Content-Security-Policy", "sandbox")
		response.Header.Set("X-Content-Type-Options", "nosniff")
	}
	return respond(c, response)
}

// badGateway keeps the cause, which may name addresses, for the log.
func (s *server) badGateway(route core.Route, err error) error {
	s.Log.Warn().Str("upstream", route.Name).Err(err).Msg("a relayed call failed")
	message := "the call failed"
	if failure, ok := errors.AsType[*core.Failure](err); ok {
		message = failure.Message
	}
	return downstreams.Refuse(http.StatusBadGateway, "upstream %s: %s", route.Name, message)
}

// splitPath decodes what follows the prefix. It is unsafe if any server on the
// way, decoding once more or not, could take a segment for several or for "..".
func splitPath(path string) (segments []string, safe bool) {
	rest, safe := strings.CutPrefix(path, integrations)
	segments = strings.Split(rest, "/")
	for i, escaped := range segments {
		segment, err := url.PathUnescape(escaped)
		name, _, _ := strings.Cut(segment, ";")
		lower := strings.ToLower(segment)
		if err != nil || name == "." || name == ".." || segment == "" && i < len(segments)-1 ||
			strings.ContainsAny(segment, `/\`) || strings.ContainsFunc(segment, unicode.IsControl) ||
			slices.ContainsFunc([]string{"%2e", "%2f", "%5c", "%25"}, func(code string) bool { return strings.Contains(lower, code) }) {
			safe = false
		}
		segments[i] = segment
	}
	return segments, safe
}

// integratorFor picks the upstream that the header or the bundle names, or else the first that speaks KDCube.
func (s *server) integratorFor(who caller, named, bundle string) (core.Route, error) {
	routes := s.Upstreams(who.Identity)
	integrates := func(route core.Route) bool { _, ok := route.Upstream.(integrator); return ok }
	at := slices.IndexFunc(routes, func(route core.Route) bool { return route.Name == named || named == "" && route.Name == bundle })
	if at < 0 && named != "" {
		return core.Route{}, invalid("there is no upstream named %q", named)
	}
	if at < 0 {
		at = slices.IndexFunc(routes, integrates)
	}
	if at < 0 || !integrates(routes[at]) {
		return core.Route{}, downstreams.Refuse(http.StatusNotFound, "integration routes need a KDCube upstream, and this agent speaks another dialect")
	}
	if named == "" && routes[at].Name != bundle {
		return routes[at], s.Engine.Settings().CheckModel(routes[at], bundle)
	}
	return routes[at], nil
}

func relayed(c *downstreams.Call, segments []string, caller *core.Caller) (upstreams.Request, error) {
	request := upstreams.Request{Method: c.Method(), Header: http.Header{}, Caller: caller, ContentType: c.Header("Content-Type")}
	for _, segment := range segments {
		request.Path += "/" + url.PathEscape(segment)
	}
	for _, name := range relayedHeaders {
		if value := c.Header(name); value != "" {
			request.Header.Set(name, value)
		}
	}
	var err error
	if request.Query, err = url.ParseQuery(c.RawQuery()); err != nil {
		return request, invalid("the query is malformed")
	}
	for _, name := range ownParameters {
		request.Query.Del(name)
	}
	if request.Body, err = c.Body(); len(request.Body) == 0 {
		request.Body = nil
	}
	return request, err
}

func respond(c *downstreams.Call, response *upstreams.Response) error {
	for _, name := range returnedHeaders {
		if value := response.Header.Get(name); value != "" {
			c.SetHeader(name, value)
		}
	}
	if location := ownLocation(response.Header.Get("Location")); location != "" {
		c.SetHeader("Location", location)
	}
	c.Expose("Mcp-Session-Id")
	c.Status(response.Status)
	if c.Method() == http.MethodHead || response.Status == http.StatusNoContent || response.Status == http.StatusNotModified {
		_ = response.Close()
		return nil
	}
	return c.SendFrom(struct {
		io.Reader
		io.Closer
	}{response.Body, response})
}

// ownLocation keeps a redirect among the integration routes on this proxy.
func ownLocation(location string) string {
	if target, err := url.Parse(location); err == nil {
		if at := strings.Index(target.RequestURI(), integrations); at >= 0 && at < len(target.EscapedPath()) {
			return target.RequestURI()[at:]
		}
	}
	return location
}
