package admission

import (
	"bytes"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/gofiber/fiber/v2"
	"golang.org/x/net/http/httpguts"
)

// RequestedURL is the base URL that a client sent its request to, as far as trusted proxies tell.
func (a *Controller) RequestedURL(c *fiber.Ctx) string {
	base := url.URL{Scheme: "http", Host: string(c.Request().Host())}
	if c.Context().IsTLS() {
		base.Scheme = "https"
	}
	peer, _ := netip.AddrFromSlice(c.Context().RemoteIP())
	if !slices.ContainsFunc(a.policy.Load().proxies, func(proxy netip.Prefix) bool { return proxy.Contains(peer.Unmap()) }) {
		return base.String()
	}
	if scheme := lastValue(c, fiber.HeaderXForwardedProto); scheme == "http" || scheme == "https" {
		base.Scheme = scheme
	}
	if host := lastValue(c, fiber.HeaderXForwardedHost); host != "" && httpguts.ValidHostHeader(host) {
		base.Host = host
	}
	return base.String()
}

// lastValue is what the nearest proxy wrote. Those before it may be the client's own claim.
func lastValue(c *fiber.Ctx, header string) string {
	all := string(bytes.Join(c.Request().Header.PeekAll(header), []byte(",")))
	return strings.TrimSpace(all[strings.LastIndexByte(all, ',')+1:])
}
