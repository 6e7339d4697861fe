package a2a

import (
	"cmp"
	"context"
	"net/http"
	"net/url"
	"path"
	"strings"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators/a2a"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	// cardLifetime is how long a card is believed, unless a call fails sooner.
	cardLifetime = time.Minute
	// earlyCardPath is where agents had their card before 0.3, and some still do.
	earlyCardPath = "/.well-known/agent.json"
)

// card is what matters here of an agent's card, in either version.
type card struct {
	Interfaces []cardInterface `json:"supportedInterfaces"`

	URL        string          `json:"url"`
	Transport  string          `json:"preferredTransport"`
	Additional []cardInterface `json:"additionalInterfaces"`

	Capabilities struct {
		Streaming bool `json:"streaming"`
	} `json:"capabilities"`
}

type cardInterface struct {
	URL       string `json:"url"`
	Binding   string `json:"protocolBinding"`
	Transport string `json:"transport"`
	Version   string `json:"protocolVersion"`
	Tenant    string `json:"tenant"`
}

// endpoint is where and how an agent takes calls.
type endpoint struct {
	// path starts at the root of the configured server.
	path    string
	query   url.Values
	version a2a.Version
	tenant  string
	streams bool
	expires time.Time
}

func (u *upstream) discover(ctx context.Context, caller *core.Caller) (*endpoint, error) {
	if known := u.known.Load(); known != nil && time.Now().Before(known.expires) {
		return known, nil
	}
	base := u.Client.URL()
	request := upstreams.Request{Path: a2a.CardPath, Header: http.Header{}, Caller: caller}
	request.Header.Set(a2a.VersionHeader, string(a2a.V1))
	if strings.HasSuffix(base.Path, ".json") { // the URL is the card's own
		request.Path, base = "", base.ResolveReference(&url.URL{Path: strings.TrimSuffix(path.Dir(base.Path), ".well-known")})
	}
	var found card
	err := u.Client.Call(ctx, request, &found)
	if upstreams.StatusOf(err) == http.StatusNotFound && request.Path != "" {
		request.Path = earlyCardPath
		err = u.Client.Call(ctx, request, &found)
	}
	if upstreams.StatusOf(err) == http.StatusNotFound {
		return nil, &core.Failure{Message: "it has no agent card under its URL", Cause: err}
	} else if err != nil {
		return nil, err
	}
	chosen, version := found.choose()
	named, err := base.Parse(chosen.URL)
	if version == "" || err != nil {
		return nil, &core.Failure{Message: "its agent card names no JSON-RPC endpoint of A2A 1.0 or 0.3"}
	}
	e := &endpoint{version: version, tenant: chosen.Tenant, streams: found.Capabilities.Streaming, expires: time.Now().Add(cardLifetime)}
	e.path, e.query = pathOn(base, named), named.Query()
	for name := range u.Client.URL().Query() {
		e.query.Del(name) // the client adds the configured ones
	}
	u.known.Store(e)
	return e, nil
}

// choose prefers 1.0. The version is empty if no interface will do.
func (c *card) choose() (chosen cardInterface, version a2a.Version) {
	old := append([]cardInterface{{URL: c.URL, Transport: cmp.Or(c.Transport, "JSONRPC")}}, c.Additional...)
	for i, offered := range append(c.Interfaces, old...) {
		major, _, _ := strings.Cut(offered.Version, ".")
		switch isOld := i >= len(c.Interfaces) || major == "0"; {
		case offered.URL == "" || !strings.EqualFold(cmp.Or(offered.Binding, offered.Transport), "JSONRPC"):
		case isOld && version == "":
			chosen, version = offered, a2a.V03
		case !isOld && (major == "1" || major == ""):
			return offered, a2a.V1
		}
	}
	return chosen, version
}

// pathOn returns the path on the configured server of the endpoint that a card names. Another origin is
// never called: it is most often the agent's own idea of its address, from behind a gateway or in a container.
func pathOn(base, named *url.URL) string {
	prefix, own := strings.TrimRight(base.EscapedPath(), "/"), cmp.Or(named.EscapedPath(), "/")
	if strings.EqualFold(named.Host, base.Host) || strings.HasPrefix(own+"/", prefix+"/") {
		return own
	}
	return prefix + own
}
