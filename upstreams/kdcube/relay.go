package kdcube

import (
	"cmp"
	"context"
	"net/http"
	"net/url"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/upstreams"
)

// Relay passes a call on to an integration route. The request's path is what
// follows the bundle. A configured tenant and project replace the caller's.
func (u *upstream) Relay(ctx context.Context, tenant, project, bundle string, request upstreams.Request) (*upstreams.Response, error) {
	own := u.Config.KDCube
	if bundle == u.Config.Name {
		bundle = cmp.Or(own.Bundle, bundle)
	}
	request.Path = "/api/integrations/bundles/" + url.PathEscape(cmp.Or(own.Tenant, tenant)) + "/" +
		url.PathEscape(cmp.Or(own.Project, project)) + "/" + url.PathEscape(bundle) + request.Path
	request.KeepRedirects = true
	return u.Client.Open(ctx, request)
}

// FixesTenant reports whether Relay ignores the tenant that it is given.
func (u *upstream) FixesTenant() bool { return u.Config.KDCube.Tenant != "" }

// Listen connects a peer that sends nothing, for the events that relayed calls
// cause. The calls must carry the returned headers. It ends with ctx.
func (u *upstream) Listen(ctx context.Context, caller *core.Caller) (upstreams.Source, http.Header, error) {
	p, c, err := u.connect(ctx, caller, "")
	if err != nil {
		return nil, nil, err
	}
	c.enter(reading)
	header := p.header()
	header.Set("KDC-Stream-ID", p.streamID)
	if s, ok := c.source.(*upstreams.SocketIO); ok {
		header.Set("KDC-Stream-ID", s.SID())
	}
	return c, header, nil
}
