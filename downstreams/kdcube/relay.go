package kdcube

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/upstreams"
)

const integrations = "/api/integrations/bundles/"

// integrator is an upstream that has KDCube's integration routes.
type integrator interface {
	// Relay passes a call on. The request's path is what follows the bundle.
	Relay(ctx context.Context, tenant, project, bundle string, request upstreams.Request) (*upstreams.Response, error)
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

func (s *server) relay(c *fiber.Ctx) error {
	segments, safe := splitPath(string(c.Request().URI().PathOriginal()))
	sources := anySource
	if len(segments) > 3 && segments[3] == "mcp" {
		sources = admission.Headers
	}
	who, err := s.identify(c, sources)
	switch {
	case err != nil:
		return err
	case !safe:
		return invalid("the path has a segment that could lead out of the bundle")
	case len(segments) < 4 || !slices.Contains(surfaces, segments[3]):
		return fiber.NewError(fiber.StatusNotFound, "a bundle's routes are "+strings.Join(surfaces, ", "))
	case s.Admission.Draining():
		return errDraining
	}
	route, err := s.integratorFor(c.Get(plug.UpstreamHeader), segments[2])
	if err != nil {
		return err
	}
	request, err := relayed(c, segments[3:], &who.Caller)
	if err != nil {
		return err
	}
	if err := s.CountStream(c, who.Identity); err != nil {
		return err
	}
	if err := s.addressPeer(c, who, route, request.Header); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(s.ctx)
	web.OnDone(c, cancel)
	unhook := context.AfterFunc(web.Context(c), cancel)
	response, err := route.Upstream.(integrator).Relay(ctx, segments[0], segments[1], segments[2], request)
	if unhook(); err != nil {
		return badGateway(route, err)
	}
	respond(c, response)
	return nil
}

func badGateway(route core.Route, err error) error {
	return fiber.NewError(fiber.StatusBadGateway, fmt.Sprintf("upstream %s: %v", route.Name, err))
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
func (s *server) integratorFor(named, bundle string) (core.Route, error) {
	routes := s.Engine.Settings().Routes
	integrates := func(route core.Route) bool { _, ok := route.Upstream.(integrator); return ok }
	at := slices.IndexFunc(routes, func(route core.Route) bool { return route.Name == named || named == "" && route.Name == bundle })
	if at < 0 && named != "" {
		return core.Route{}, invalid("there is no upstream named %q", named)
	}
	if at < 0 {
		at = slices.IndexFunc(routes, integrates)
	}
	if at < 0 || !integrates(routes[at]) {
		return core.Route{}, fiber.NewError(fiber.StatusNotFound, "integration routes need a KDCube upstream, and this agent speaks another dialect")
	}
	return routes[at], nil
}

func relayed(c *fiber.Ctx, segments []string, caller *core.Caller) (upstreams.Request, error) {
	request := upstreams.Request{Method: c.Method(), Header: http.Header{}, Caller: caller, ContentType: c.Get(fiber.HeaderContentType)}
	for _, segment := range segments {
		request.Path += "/" + url.PathEscape(segment)
	}
	for _, name := range relayedHeaders {
		if value := c.Get(name); value != "" {
			request.Header.Set(name, value)
		}
	}
	var err error
	if request.Query, err = url.ParseQuery(string(c.Request().URI().QueryString())); err != nil {
		return request, invalid("the query is malformed")
	}
	for _, name := range ownParameters {
		request.Query.Del(name)
	}
	if request.Body, err = web.Body(c); len(request.Body) == 0 {
		request.Body = nil
	}
	return request, err
}

func respond(c *fiber.Ctx, response *upstreams.Response) {
	for _, name := range returnedHeaders {
		if value := response.Header.Get(name); value != "" {
			c.Set(name, value)
		}
	}
	if location := ownLocation(response.Header.Get(fiber.HeaderLocation)); location != "" {
		c.Set(fiber.HeaderLocation, location)
	}
	if len(c.Response().Header.Peek(fiber.HeaderAccessControlExposeHeaders)) > 0 {
		c.Append(fiber.HeaderAccessControlExposeHeaders, "Mcp-Session-Id")
	}
	c.Status(response.Status)
	if c.Method() == fiber.MethodHead || response.Status == fiber.StatusNoContent || response.Status == fiber.StatusNotModified {
		_ = response.Close()
		return
	}
	c.Response().ImmediateHeaderFlush = true
	c.Response().SetBodyStream(struct {
		io.Reader
		io.Closer
	}{response.Body, response}, -1)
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
