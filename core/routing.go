package core

import (
	"cmp"
	"context"
	"slices"
	"time"
)

// Policy is what an operator has laid down for one [Route]. The zero value lets everyone in.
type Policy struct {
	Allow Allow
	// Fallback names the route that takes a turn which this one certainly never received.
	Fallback string
	// Models are the names that the agent may be asked for under [Settings.Strict].
	Models []string
	// InputPrice and OutputPrice are the US dollars for a million tokens, where the agent reports no cost.
	InputPrice, OutputPrice float64
	// Probe, if set, is called once in each ProbeEvery, and fails while the agent is unhealthy.
	Probe      func(context.Context) error
	ProbeEvery time.Duration
}

// Allow says who may use a route. Each list that is not nil must match the caller.
type Allow struct{ Tenants, Users, Roles []string }

func (a Allow) admits(who Principal, roles []string) bool {
	matches := func(list []string, held ...string) bool {
		return list == nil || slices.ContainsFunc(held, func(name string) bool { return slices.Contains(list, name) })
	}
	return matches(a.Tenants, who.Tenant) && matches(a.Users, who.User) && matches(a.Roles, roles...)
}

// RoutesFor lists the routes that a user with some roles may use, their default
// first. To that user no other exists. The list must not be changed.
func (s *Settings) RoutesFor(who Principal, roles []string) []Route {
	closed := func(route Route) bool { return !s.Policies[route.Name].Allow.admits(who, roles) }
	if !slices.ContainsFunc(s.Routes, closed) {
		return s.Routes
	}
	return slices.DeleteFunc(slices.Clone(s.Routes), closed)
}

func findRoute(routes []Route, name string) (Route, bool) {
	if i := slices.IndexFunc(routes, func(route Route) bool { return route.Name == name }); i >= 0 && name != "" {
		return routes[i], true
	}
	return Route{}, false
}

func noUpstream(name string) *Error {
	return refuse(CodeInvalid, "there is no upstream named %q", name)
}

// choose picks a request's route among the caller's, and the agent name that is
// passed on to it. The default is the session's last choice, and before that the first.
func (s *Settings) choose(routes []Route, session *Session, upstream, agent string) (Route, string, error) {
	if _, known := findRoute(routes, upstream); !known && upstream != "" {
		return Route{}, "", noUpstream(upstream)
	}
	if len(routes) == 0 {
		return Route{}, "", refuse(CodeUnavailable, "the proxy has no upstream agent configured")
	}
	route, named := routes[0], false
	for _, name := range []string{upstream, agent, session.Agent, session.Upstream} {
		if found, ok := findRoute(routes, name); ok {
			route, named = found, true
			break
		}
	}
	if agent == "" && cmp.Or(session.Upstream, route.Name) == route.Name { // one upstream's model means nothing to another
		agent = session.Agent
	}
	if _, isRoute := findRoute(routes, agent); isRoute {
		agent = ""
	}
	if err := s.CheckModel(route, agent); err != nil && upstream == "" {
		return Route{}, "", err
	}
	if s.Strict && !named && session.Upstream != "" {
		return Route{}, "", noUpstream(session.Upstream)
	}
	return route, agent, nil
}

// CheckModel refuses, under [Settings.Strict], to pass a name that is no route's on to a default route.
func (s *Settings) CheckModel(route Route, name string) error {
	if s.Strict && name != "" && !slices.Contains(s.Policies[route.Name].Models, name) {
		return noUpstream(name)
	}
	return nil
}
