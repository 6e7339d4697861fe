// Package auth checks credentials: static tokens, JWTs, passwords and the cookies that a login gives out.
// It knows nothing of requests, and its errors never repeat a credential.
package auth

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
)

// DefaultTenant holds the users whose credential names no tenant.
const DefaultTenant = "default"

// ErrUnavailable means that a token could not be judged, because the identity provider's keys are out of reach.
// Every other error from this package means that the credential is bad.
var ErrUnavailable = errors.New("the identity provider cannot be reached")

var (
	errUnknownToken = errors.New("the token is not valid")
	errOtherUser    = errors.New("the ID token is another user's")
)

// Grant is what a credential proves.
type Grant struct {
	Principal core.Principal
	Roles     []string
	tenants   []string
}

// Allows reports whether the holder may act in a tenant.
func (g Grant) Allows(tenant string) bool {
	return tenant != "" &&
		(tenant == g.Principal.Tenant || slices.Contains(g.tenants, tenant) || slices.Contains(g.tenants, "*"))
}

// Authenticator checks credentials against one configuration. It is safe for concurrent use and runs no goroutines.
type Authenticator struct {
	tokens []*secret
	logins []*secret // passwords and tokens
	jwt    *verifier // nil without an identity provider
}

// secret is a configured token or password.
type secret struct {
	grant     Grant
	digest    [sha256.Size]byte
	holder    string
	cookieKey func() ([]byte, error)
}

// New contacts no one: the identity provider's keys are fetched when the first JWT arrives. On a reload, previous
// hands over the keys that it has, so that an outage of the provider locks no one out; otherwise it is nil.
func New(settings config.Auth, previous *Authenticator, log zerolog.Logger) (*Authenticator, error) {
	a := &Authenticator{}
	for _, t := range settings.Tokens {
		a.tokens = append(a.tokens, newSecret(t.Token, newGrant(t.Tenant, t.User, t.Roles, t.Tenants), settings.CookieSecret))
	}
	a.logins = slices.Clone(a.tokens)
	for _, p := range settings.Passwords {
		a.logins = append(a.logins, newSecret(p.Password, newGrant(p.Tenant, p.User, p.Roles, nil), settings.CookieSecret))
	}
	if !settings.JWT.Enabled() {
		return a, nil
	}
	var err error
	if a.jwt, err = newVerifier(settings.JWT, log); err != nil {
		return nil, fmt.Errorf("auth.jwt: %w", err)
	}
	if previous != nil && previous.jwt != nil {
		a.jwt.keys.inherit(previous.jwt.keys)
	}
	return a, nil
}

func newGrant(tenant, user string, roles, tenants []string) Grant {
	return Grant{core.Principal{Tenant: cmp.Or(tenant, DefaultTenant), User: user}, roles, tenants}
}

// Bearer checks an access token. With an identity provider, an ID token that comes along must be valid and the same
// user's; without one, it is ignored.
func (a *Authenticator) Bearer(token, idToken string) (Grant, error) {
	var access verified
	if s := find(a.tokens, token); s != nil {
		access.grant = s.grant
	} else if a.jwt == nil {
		return Grant{}, errUnknownToken
	} else if err := a.jwt.verify(token, accessToken, &access); err != nil {
		return Grant{}, fmt.Errorf("the token was refused: %w", err)
	}
	if a.jwt == nil || idToken == "" {
		return access.grant, nil
	}
	var id verified
	if err := a.jwt.verify(idToken, identityToken, &id); err != nil {
		return Grant{}, fmt.Errorf("the ID token was refused: %w", err)
	}
	if !access.sameUser(id) {
		return Grant{}, errOtherUser
	}
	return access.grant, nil
}

// find takes the same time whichever secret matches, and however much of one does.
func find(secrets []*secret, presented string) *secret {
	digest := sha256.Sum256([]byte(presented))
	var found *secret
	for _, s := range secrets {
		if subtle.ConstantTimeCompare(digest[:], s.digest[:]) == 1 && presented != "" {
			found = s
		}
	}
	return found
}
