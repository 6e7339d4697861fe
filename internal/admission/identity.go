package admission

import (
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/gofiber/fiber/v2"
	"golang.org/x/net/http/httpguts"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission/auth"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/transport/web"
)

// anonymous is everyone, when no auth is configured.
var anonymous = core.Principal{Tenant: auth.DefaultTenant, User: "anonymous"}

// Identity is a caller who was let in.
type Identity struct {
	core.Principal
	// Caller is what may be passed on to an upstream.
	Caller core.Caller
	// Anonymous is true when no auth is configured.
	Anonymous bool

	grant auth.Grant
}

// Owner names the caller's share of the memory budget. With no auth it is empty, and all have one larger share.
func (id Identity) Owner() string {
	if id.Anonymous {
		return ""
	}
	return budget.User(id.grant.Principal.Tenant, id.grant.Principal.User)
}

// HasRole reports whether the caller may use a route that needs a role. With no auth, everyone may.
func (id Identity) HasRole(role string) bool {
	return id.Anonymous || slices.Contains(id.grant.Roles, role)
}

// AllowsTenant reports whether the credential lets its holder act in a tenant.
func (id Identity) AllowsTenant(tenant string) bool {
	return tenant == id.Tenant || id.grant.Allows(tenant)
}

// InTenant returns the identity moved to the tenant that the caller asked for, if the credential allows that, and
// unchanged otherwise. KDCube clients name a tenant in every request, so naming another is not an error.
func (id Identity) InTenant(tenant string) Identity {
	if id.AllowsTenant(tenant) {
		id.Tenant = strings.Clone(tenant)
		id.Caller.Principal = id.Principal
	}
	return id
}

// Identify makes the checks of Browser and says who is calling.
func (a *Controller) Identify(c *fiber.Ctx, from Sources) (Identity, error) {
	p, creds := a.policy.Load(), FromRequest(c, from)
	// A browser adds cookies by itself; only a page that knows a token can send one.
	deliberate := p.auth != nil && (creds.header.access != "" || creds.payload.access != "")
	if err := p.checkBrowser(c, !deliberate && (from&Write != 0 || changesState(c))); err != nil {
		return Identity{}, err
	}
	id, err := p.verify(creds)
	if err == nil {
		web.SetOwner(c, id.Owner())
	}
	return id, err
}

// Verify says who presented the credentials. It makes no browser checks: a handshake over HTTP must have passed
// Browser. A long-lived connection may call it again to notice that a credential has expired or was removed.
func (a *Controller) Verify(creds Credentials) (Identity, error) {
	return a.policy.Load().verify(creds)
}

func (p *policy) verify(creds Credentials) (Identity, error) {
	presented := creds.tokens()
	if !httpguts.ValidHeaderFieldValue(presented.access) || !httpguts.ValidHeaderFieldValue(presented.id) {
		// From a query or a payload, a line break could otherwise reach an upstream's headers.
		return Identity{}, refuse(fiber.StatusUnauthorized, CodeUnauthorized, "the token holds a control character")
	}
	caller := core.Caller{Token: presented.access, IDToken: presented.id, Headers: creds.passed}
	var (
		grant auth.Grant
		err   error
	)
	switch {
	case p.auth == nil:
		caller.Principal = anonymous
		return Identity{Principal: anonymous, Caller: caller, Anonymous: true}, nil
	case presented.access != "":
		grant, err = p.auth.Bearer(presented.access, presented.id)
	case creds.login != "":
		caller.IDToken = "" // Nothing has checked it.
		grant, err = p.auth.Cookie(creds.login)
	default:
		err = errors.New("authentication required: send Authorization: Bearer TOKEN")
	}
	if errors.Is(err, auth.ErrUnavailable) {
		return Identity{}, refuse(fiber.StatusServiceUnavailable, CodeAuthDown, "%v", auth.ErrUnavailable).retryAfter(5 * time.Second)
	}
	if err != nil {
		return Identity{}, refuse(fiber.StatusUnauthorized, CodeUnauthorized, "%v", err)
	}
	caller.Principal, caller.Roles = grant.Principal, grant.Roles
	return Identity{Principal: grant.Principal, Caller: caller, grant: grant}, nil
}
