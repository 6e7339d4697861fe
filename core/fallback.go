package core

import (
	"context"
	"errors"
)

// ErrUnreachable wraps a failure to connect to an agent, which then has not had the request.
// A turn goes to its route's fallback if [Upstream.Start] fails with it, or if
// [Link.Read] does before it has reported a frame or a reconnection, on a link whose [Handle] names no run.
var ErrUnreachable error = &Failure{Kind: FailureOutage, Message: "the agent is unreachable"}

// fallbacks lists the routes behind one, as far as a run's user may use them.
func (s *Settings) fallbacks(doc *runDoc, from string) (chain []Route) {
	for name := s.Policies[from].Fallback; name != "" && len(chain) < len(s.Routes); name = s.Policies[name].Fallback {
		route, usable := findRoute(s.RoutesFor(doc.Principal, doc.Roles), name)
		if !usable {
			break
		}
		chain = append(chain, route)
	}
	return chain
}

// fallbackFor picks the first of those that can take the turn now.
func (e *Engine) fallbackFor(doc *runDoc, settings *Settings, from Route) (Route, bool) {
	for _, route := range settings.fallbacks(doc, from.Name) {
		skipsGate := doc.Request.Gate == "required" && from.Upstream.Traits().Plans && !route.Upstream.Traits().Plans
		if !skipsGate && settings.checkFiles(doc.Request.Files, route) == nil && e.upstreams.allow(route.Name, settings) == nil {
			e.upstreams.fellBack(from.Name)
			return route, true
		}
	}
	return Route{}, false
}

// reroute gives a stored run to another route. The model that was asked of the first means nothing to it.
func (d *runDoc) reroute(to Route) {
	d.Upstream, d.UpstreamDialect, d.Request.Agent = to.Name, to.Dialect, ""
}

// mayChangeDialect reports whether a fallback could bring events of another dialect than the run began with.
func (d *runDoc) mayChangeDialect(settings *Settings) bool {
	for _, route := range settings.fallbacks(d, d.Upstream) {
		if route.Dialect != d.UpstreamDialect {
			return true
		}
	}
	return false
}

// info describes the run as it is now. It needs no lock.
func (r *run) info() RunInfo {
	if moved := r.rerouted.Load(); moved != nil {
		return *moved
	}
	return r.doc.RunInfo
}

// neverArrived, with the lock held, tells the failure of a start that the agent cannot have had.
func (c *connection) neverArrived(err error) bool {
	r := c.run
	return c.purpose == startTurn && !c.heard && !c.reached && r.intake.consumed == 0 && r.link.handle.Run == "" && errors.Is(err, ErrUnreachable)
}

// fallBack moves a run that never arrived to its fallback, and reports whether it has. It gives up the lock meanwhile.
func (l *agentLink) fallBack(cause error) bool {
	r, e := l.run, l.run.engine
	if !r.stage.isLive() {
		return false
	}
	next, found := e.fallbackFor(r.doc, r.settings, r.route)
	if !found {
		return false
	}
	var err error
	r.unlocked(func() { err = e.persist(r.ctx, func(ctx context.Context) error { return r.storeRoute(ctx, next) }) })
	if err != nil || !r.stage.isLive() {
		return false
	}
	l.noteOutage(cause)
	l.warn(cause, "the turn goes to the fallback "+next.Name)
	info := r.doc.RunInfo
	info.Upstream, info.UpstreamDialect = next.Name, next.Dialect
	r.rerouted.Store(&info)
	r.route, l.handle, l.handleChanged = next, Handle{}, true
	return true
}

// storeRoute comes before the fallback is called, so that a new owner asks the right agent for a replay.
func (r *run) storeRoute(ctx context.Context, to Route) error {
	e := r.engine
	session, err := e.loadSession(ctx, r.doc.sessionKey())
	if err != nil {
		return err
	}
	doc, err := e.loadRun(ctx, r.doc.key())
	if err != nil {
		return err
	}
	if doc.Request == nil || !session.isDriving(doc.ID, e.self) {
		return errLost
	}
	doc.reroute(to)
	_, err = e.put(ctx, doc.key().key(spaceRun), doc, doc.revision)
	return err
}
