package admission

import (
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/transport/web"
)

// Browser guards a route that needs no credential, or checks one later. It sets the CORS headers, refuses an unknown
// Host when there is no auth, and refuses WebSocket upgrades and writes from pages on foreign origins.
func (a *Controller) Browser(c *fiber.Ctx) error {
	return a.policy.Load().checkBrowser(c, changesState(c))
}

// BrowserWrite is Browser for a GET that changes something.
func (a *Controller) BrowserWrite(c *fiber.Ctx) error { return a.policy.Load().checkBrowser(c, true) }

func changesState(c *fiber.Ctx) bool {
	method := c.Method()
	return method != fiber.MethodGet && method != fiber.MethodHead && method != fiber.MethodOptions
}

func (p *policy) checkBrowser(c *fiber.Ctx, forgeable bool) error {
	if p.auth != nil {
		web.MarkStranger(c)
	}
	listed := p.allowOrigin(c)
	// Fiber's Hostname would believe X-Forwarded-Host, which a page can set.
	host := string(c.Request().Host())
	if p.auth == nil && !p.servesHost(hostName(host)) {
		return refuse(fiber.StatusForbidden, CodeHost,
			"with no auth configured, the host name %.100q is not served; add it to hosts", hostName(host))
	}
	upgrade := strings.Contains(strings.ToLower(c.Get(fiber.HeaderUpgrade)), "websocket")
	if (forgeable || upgrade) && !listed && !sameOrigin(c, host) {
		return refuse(fiber.StatusForbidden, CodeOrigin,
			"the request comes from a page on another origin; allow that origin with --origin URL, or in cors.origins")
	}
	return nil
}

// sameOrigin is also true for a caller that is not a browser, which sends none of these headers.
func sameOrigin(c *fiber.Ctx, host string) bool {
	if site := c.Get("Sec-Fetch-Site"); site != "" {
		return site == "same-origin" || site == "none"
	}
	// Browsers send Sec-Fetch-Site only to HTTPS and localhost, and no Origin with a plain GET.
	page := c.Get(fiber.HeaderOrigin, c.Get(fiber.HeaderReferer))
	if page == "" {
		return true
	}
	parsed, err := url.Parse(page)
	if err != nil || parsed.Host == "" {
		return false
	}
	// The schemes are not compared, because TLS may end at a proxy in front.
	defaultPort := ":80"
	if parsed.Scheme == "https" {
		defaultPort = ":443"
	}
	return strings.EqualFold(strings.TrimSuffix(parsed.Host, defaultPort), strings.TrimSuffix(host, defaultPort))
}

// servesHost stops DNS rebinding, in which a foreign name resolves to this machine and so looks like the same origin.
func (p *policy) servesHost(name string) bool {
	if name == "" || name == "localhost" || strings.HasSuffix(name, ".localhost") {
		return true
	}
	if _, err := netip.ParseAddr(name); err == nil {
		return true
	}
	return slices.ContainsFunc(p.hosts, func(pattern string) bool {
		suffix, wild := strings.CutPrefix(pattern, "*")
		return name == pattern || wild && strings.HasSuffix(name, suffix)
	})
}

func hostName(host string) string {
	if name, _, err := net.SplitHostPort(host); err == nil {
		host = name
	}
	return strings.ToLower(strings.TrimSuffix(strings.Trim(host, "[]"), "."))
}
