// Package admin serves the operators' routes, which span all tenants, and the description of every route.
package admin

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

type routes struct{ *downstreams.Host }

// Mount adds the operators' routes. It comes after the console, and before the dialects, which may take any path.
func Mount(host *downstreams.Host) {
	r := routes{host}
	scope := []string{"tenant", "user", "upstream"}
	api := downstreams.API{Name: "admin", Header: map[string]string{"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}}
	api.Routes = []downstreams.Route{
		{Method: "GET", Path: "/admin/v1/upstreams", Handle: r.upstreams, Summary: "List the upstreams with their health"},
		{Method: "GET", Path: "/admin/v1/runs", Query: append(scope, "state", "limit", "cursor"), Handle: r.runs, Summary: "List the live or the failed runs of all users"},
		{Method: "POST", Path: "/admin/v1/runs/{tenant}/{user}/{id}/cancel", Handle: r.cancel, Summary: "Cancel any user's run"},
		{Method: "GET", Path: "/admin/v1/usage", Query: append(scope, "by", "from", "to"), Handle: r.usage, Summary: "Sum runs, tokens and cost"},
		// Each export is audited, so no other page may cause one.
		{Method: "GET", Path: "/admin/v1/users/{tenant}/{user}/export", Changes: true, Handle: r.export, Summary: "Download a user's conversations as JSONL"},
		{Method: "DELETE", Path: "/admin/v1/users/{tenant}/{user}", Handle: r.erase, Summary: "Erase a user's conversations and files"},
	}
	for i := range api.Routes {
		api.Routes[i].Role = downstreams.Operator
	}
	api.Routes = append(api.Routes, downstreams.Route{Method: "GET", Path: "/admin/v1/me", Handle: me, Summary: "Tell the caller whether they are an operator"})
	for _, other := range host.APIs() {
		if other.Name == "console" { // whose page calls these routes with its cookies
			api.Access, api.TokenCookie = other.Access, other.TokenCookie
		}
	}
	api.Routes = r.unclaimed(api.Routes)
	host.Add(api)
}

// MountAbout adds the root and /openapi.json. It comes after the dialects.
func MountAbout(host *downstreams.Host, version string) {
	r := routes{host}
	host.Add(downstreams.API{Name: "about", Access: downstreams.Public, Routes: r.unclaimed([]downstreams.Route{
		{Method: "GET", Path: "/", Handle: toConsole, Summary: "Redirect to the console"},
		{Method: "GET", Path: "/openapi.json", Summary: "Describe every route in OpenAPI 3", Handle: func(c *downstreams.Call) error {
			return sendDescription(c, describe(host.APIs(), version, host.AuthEnabled()))
		}},
	})})
}

// unclaimed leaves out the routes whose paths a program's own dialect serves.
func (r routes) unclaimed(wanted []downstreams.Route) []downstreams.Route {
	for _, api := range r.APIs() {
		for _, taken := range api.Routes {
			takesAll := strings.HasPrefix(taken.Path, "/{") && strings.Count(taken.Path, "/") == 1
			wanted = slices.DeleteFunc(wanted, func(route downstreams.Route) bool {
				return (taken.Method == route.Method || taken.Method == downstreams.AnyMethod) && (takesAll || taken.Path == route.Path)
			})
		}
	}
	return wanted
}

func toConsole(c *downstreams.Call) error {
	c.Status(http.StatusFound).SetHeader("Location", "/console")
	return nil
}

func me(c *downstreams.Call) error {
	return c.JSON(struct {
		core.Principal
		Roles    []string `json:"roles"`
		Operator bool     `json:"operator"`
	}{c.Who.Principal, append([]string{}, c.Who.Caller.Roles...), c.Who.HasRole(downstreams.Operator)})
}

func scopeOf(c *downstreams.Call) core.RunScope {
	return core.RunScope{Tenant: c.Query("tenant"), User: c.Query("user"), Upstream: c.Query("upstream")}
}

func userOf(c *downstreams.Call) core.Principal {
	return core.Principal{Tenant: c.Param("tenant"), User: c.Param("user")}
}

// orNull is a time in UTC, or nil for none.
func orNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC())
}

// audit logs what an operator did to the user in the path, and how it went. No log.level hides the line.
func (r routes) audit(c *downstreams.Call, action string, err error) {
	line := r.Log.Log().Str(zerolog.LevelFieldName, zerolog.LevelInfoValue).Str("action", action).
		Str("operator_tenant", c.Who.Tenant).Str("operator", c.Who.User).Str("tenant", c.Param("tenant")).Str("user", c.Param("user"))
	if run := c.Param("id"); run != "" {
		line.Str("run", run)
	}
	line.Err(err).Msg("audit")
}
