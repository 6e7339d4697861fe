package downstreams

import (
	"net/http"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/transport/web"
)

type (
	// Identity is a caller who was let in: a core.Principal, the Caller that may
	// be passed on to an agent, and Anonymous if no auth is configured. InTenant
	// moves it to another tenant, if AllowsTenant says that its credential may.
	// HasRole tells whether it may call a route with that Role.
	Identity = admission.Identity
	// Credentials are what a caller presented, not yet checked. They may outlive
	// the request. WithPayload adds tokens that came in a later message.
	Credentials = admission.Credentials
)

// CredentialsIn reads credentials from headers that are not a [Call]'s, such as gRPC's. header must ignore case.
func CredentialsIn(header func(name string) string) Credentials { return admission.FromHeaders(header) }

// Verify says who presented credentials, on a transport that is no route. A
// connection may ask again, to notice that they have expired or were removed.
func (h *Host) Verify(presented Credentials) (Identity, error) {
	return h.parts.Admission.Verify(presented)
}

// AuthEnabled reports whether callers must present a credential.
func (h *Host) AuthEnabled() bool { return h.parts.Admission.AuthEnabled() }

// OpenStream counts a stream that is no route's against its user's limit, until release is called.
func (h *Host) OpenStream(who Identity) (release func(), err error) {
	return h.parts.Admission.OpenStream(who.Principal)
}

// Credentials returns those of the request that its route takes.
func (c *Call) Credentials() Credentials { return c.credentials(c.route.Access) }

func (c *Call) credentials(access Access) Credentials {
	presented := admission.FromRequest(c.fiber, access.sources())
	if name := c.route.api.TokenCookie; name != "" {
		return presented.WithPayload(c.fiber.Cookies(name), "")
	}
	return presented
}

// Identify sets Who from the credentials that access names. Only a public
// route, or one that takes fewer of them for some requests, needs to call it.
func (c *Call) Identify(access Access) (err error) {
	admit, from := c.host.parts.Admission, access.sources()
	if c.route.api.TokenCookie != "" { // a browser sends it unasked, so it excuses no foreign origin
		check := admit.Browser
		if c.route.Changes {
			check = admit.BrowserWrite
		}
		if err = check(c.fiber); err == nil {
			c.Who, err = admit.Verify(c.credentials(access))
		}
		if err == nil {
			web.SetOwner(c.fiber, c.Who.Owner())
		}
		return err
	}
	if c.route.Changes {
		from |= admission.Write
	}
	c.Who, err = admit.Identify(c.fiber, from)
	return err
}

// Login sets the cookie of [LoginCookie] if a password or token is right. Wrong ones are slowed down.
func (c *Call) Login(secret string) error { return c.host.parts.Admission.Login(c.fiber, secret) }

// Logout tells the client to forget the cookie of [LoginCookie].
func (c *Call) Logout() error { return c.host.parts.Admission.Logout(c.fiber) }

// SetCookie adds a cookie to the response, and marks it Secure if the request came over HTTPS.
func (c *Call) SetCookie(cookie http.Cookie) {
	cookie.Secure = cookie.Secure || c.fiber.Protocol() == "https"
	c.fiber.Response().Header.Add(fiber.HeaderSetCookie, cookie.String())
}
