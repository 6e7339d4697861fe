package downstreams

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/server/hosting"
	"github.com/dragoman/dragoman/mapping"
)

// router takes each request to its route, through the checks that the route declares.
type router struct {
	host *Host
	// declared and tableAPIs are fixed by Mount.
	declared  []*route
	tableAPIs []func(*mapping.Set) []API
	// fromTables is replaced at each reload.
	fromTables atomic.Pointer[[]*route]
}

var _ hosting.Router = (*router)(nil)

func routesOf(api API) (routes []*route) {
	for _, declared := range api.Routes {
		declared.Access |= api.Access
		routes = append(routes, &route{declared, &api})
	}
	return routes
}

// checkRoutes refuses the added routes that are malformed, or that an earlier one would hide.
func checkRoutes(earlier, added []*route) error {
	var problems []error
	for _, r := range added {
		if err := r.check(); err != nil {
			problems = append(problems, err)
			continue
		}
		hides := func(other *route) bool {
			deepest := strings.Replace(r.Path, "...}", "}/further", 1)
			return (other.Method == r.Method || other.Method == AnyMethod) && other.matches(deepest)
		}
		if i := slices.IndexFunc(earlier, hides); i >= 0 {
			problems = append(problems, fmt.Errorf("%v is hidden by %v", r, earlier[i]))
		}
		earlier = append(slices.Clip(earlier), r)
	}
	return errors.Join(problems...)
}

func (t *router) Mount(app *fiber.App) error {
	if err := checkRoutes(nil, t.declared); err != nil {
		return err
	}
	app.Use(t.host.parts.Admission.CORS)
	for _, r := range t.declared {
		for _, method := range r.methods() {
			app.Add(method, r.fiberPath(), func(c *fiber.Ctx) error { return t.serve(c, r) })
		}
	}
	app.Use(t.serveFromTables) // Fiber's own routes cannot change while it serves
	return nil
}

func (t *router) Prepare(tables *mapping.Set) (commit func(), err error) {
	var routes []*route
	for _, apisOf := range t.tableAPIs {
		for _, api := range apisOf(tables) {
			routes = append(routes, routesOf(api)...)
		}
	}
	return func() { t.fromTables.Store(&routes) }, checkRoutes(t.declared, routes)
}

func (t *router) serveFromTables(c *fiber.Ctx) error {
	for _, r := range *t.fromTables.Load() {
		if r.matches(c.Path()) && slices.Contains(r.methods(), c.Method()) {
			return t.serve(c, r)
		}
	}
	return c.Next()
}

func (t *router) all() []*route { return slices.Concat(t.declared, *t.fromTables.Load()) }

func (t *router) serve(c *fiber.Ctx, r *route) error {
	call := t.newCall(c, r)
	err := call.admit()
	if err == nil {
		err = r.Handle(call)
	}
	if err != nil {
		if err = call.refuse(err); err != nil {
			return err
		}
	}
	if r.Access&Probe == 0 {
		t.host.parts.Count(c.Response().StatusCode())
	}
	return nil
}

func (t *router) newCall(c *fiber.Ctx, r *route) *Call {
	for name, value := range r.api.Header {
		c.Set(name, value)
	}
	return &Call{host: t.host, route: r, fiber: c}
}

// admit makes every check that comes before a handler.
func (c *Call) admit() (err error) {
	switch access := c.route.Access; {
	case access&Probe != 0:
	case access&Public != 0:
		err = c.host.parts.Admission.Browser(c.fiber)
	default:
		err = c.Identify(access)
	}
	if err != nil {
		return err
	}
	if role := c.route.Role; role != "" && !c.Who.HasRole(role) {
		return Refuse(http.StatusForbidden, "this needs the role %s", role)
	}
	if c.params, err = c.route.params(c.Path()); err != nil || !c.route.Streams {
		return err
	}
	return c.CountStream()
}

// CountStream counts the request against limits.streams_per_user until its response has ended.
func (c *Call) CountStream() error {
	release, err := c.host.OpenStream(c.Who)
	if err == nil {
		c.OnDone(release)
	}
	return err
}

func (t *router) Refuse(c *fiber.Ctx, err error) error {
	_ = t.host.parts.Admission.Browser(c) // only for its CORS headers, which let a page read the reason
	err = t.newCall(c, &route{api: t.apiOf(c.Path())}).refuse(err)
	t.host.parts.Count(c.Response().StatusCode())
	return err
}

// apiOf finds the dialect whose clients would call a path.
func (t *router) apiOf(path string) *API {
	owner, longest := &API{}, -1
	for _, r := range t.all() {
		if r.matches(path) {
			return r.api
		}
		for _, prefix := range r.api.Prefixes {
			if len(prefix) > longest && strings.HasPrefix(path+"/", prefix+"/") {
				owner, longest = r.api, len(prefix)
			}
		}
	}
	return owner
}

func (t *router) Close() {
	for _, f := range t.host.onClose {
		f()
	}
	t.host.stop()
	t.host.tasks.Wait()
}
