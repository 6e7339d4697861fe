package auth

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/golang-jwt/jwt/v5"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/forwardproxy"
)

// idp is an identity provider with discovery.
type idp struct {
	*httptest.Server
	mu       sync.Mutex
	keys     []any
	down     bool
	fetches  int
	redirect string
}

func newIDP(t *testing.T) *idp {
	p := &idp{}
	p.Server = httptest.NewServer(p)
	t.Cleanup(p.Close)
	return p
}

func (p *idp) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	p.mu.Lock()
	defer p.mu.Unlock()
	switch {
	case p.down:
		http.Error(w, "down", http.StatusBadGateway)
	case p.redirect != "":
		http.Redirect(w, r, p.redirect, http.StatusFound)
	case r.URL.Path == "/.well-known/openid-configuration":
		fmt.Fprintf(w, `{"issuer":"http://%s","jwks_uri":"http://%[1]s/keys"}`, r.Host)
	default:
		p.fetches++
		_ = json.NewEncoder(w).Encode(map[string][]any{"keys": append([]any{map[string]string{"kty": "future"}}, p.keys...)})
	}
}

func (p *idp) locked(change func()) {
	p.mu.Lock()
	defer p.mu.Unlock()
	change()
}

type signer struct {
	id     string
	method jwt.SigningMethod
	key    any
}

func newSigner(t *testing.T, id string) signer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		t.Fatal(err)
	}
	return signer{id, jwt.SigningMethodES256, key}
}

func (p *idp) publish(signers ...signer) {
	p.locked(func() {
		p.keys = nil
		for _, s := range signers {
			p.keys = append(p.keys, (&jose.JSONWebKey{Key: s.key, KeyID: s.id, Use: "sig"}).Public())
		}
	})
}

// token is alice's, with the changes applied; nil removes a claim.
func (p *idp) token(t *testing.T, s signer, changes jwt.MapClaims) string {
	claims := jwt.MapClaims{"iss": p.URL, "aud": "dragoman", "sub": "alice", "org": "acme", "exp": time.Now().Add(time.Hour).Unix()}
	maps.Copy(claims, changes)
	maps.DeleteFunc(claims, func(_ string, value any) bool { return value == nil })
	token := jwt.NewWithClaims(s.method, claims)
	token.Header["kid"] = s.id
	signed, err := token.SignedString(s.key)
	if err != nil {
		t.Fatal(err)
	}
	return signed
}

func (p *idp) settings() config.Auth {
	settings := static()
	settings.JWT = config.Default().Auth.JWT
	settings.JWT.Issuer, settings.JWT.Audience, settings.JWT.TenantClaim = p.URL, []string{"other", "dragoman"}, "org"
	return settings
}

// expect checks that the tokens are alice's if cause is empty, and are refused for that cause otherwise.
func expect(t *testing.T, a *Authenticator, token, idToken, cause string) {
	t.Helper()
	grant, err := a.Bearer(token, idToken)
	if cause == "" && (err != nil || grant.Principal != alice) || cause != "" && (err == nil || !strings.Contains(err.Error(), cause)) {
		t.Errorf("got %+v, %v; want %s", grant, err, cmp.Or(cause, "alice"))
	}
}

func TestJWTChecks(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	if err != nil {
		t.Fatal(err)
	}
	p, ec, rs := newIDP(t), newSigner(t, "ec"), signer{"rs", jwt.SigningMethodRS256, rsaKey}
	p.publish(ec, rs)
	a := mustNew(t, p.settings(), nil)
	for name, c := range map[string]struct {
		by      signer
		changes jwt.MapClaims
		cause   string
	}{
		"ES256":            {ec, nil, ""},
		"RS256":            {rs, jwt.MapClaims{"aud": []string{"x", "dragoman"}}, ""},
		"no key id":        {signer{"", ec.method, ec.key}, nil, ""},
		"expired":          {ec, jwt.MapClaims{"exp": time.Now().Add(-time.Minute).Unix()}, "expired"},
		"not yet valid":    {ec, jwt.MapClaims{"nbf": time.Now().Add(time.Hour).Unix()}, "not valid yet"},
		"no expiry":        {ec, jwt.MapClaims{"exp": nil}, "lacks"},
		"no audience":      {ec, jwt.MapClaims{"aud": nil}, "lacks"},
		"other issuer":     {ec, jwt.MapClaims{"iss": "x"}, "issuer"},
		"other audience":   {ec, jwt.MapClaims{"aud": "x"}, "audience"},
		"client id":        {ec, jwt.MapClaims{"aud": nil, "client_id": "dragoman"}, ""},
		"other client id":  {ec, jwt.MapClaims{"aud": nil, "client_id": "x"}, "audience"},
		"aud comes first":  {ec, jwt.MapClaims{"aud": "x", "client_id": "dragoman"}, "audience"},
		"malformed aud":    {ec, jwt.MapClaims{"aud": []int{1}, "client_id": "dragoman"}, "audience"},
		"no user":          {ec, jwt.MapClaims{"sub": nil}, `no "sub" claim`},
		"no tenant":        {ec, jwt.MapClaims{"org": nil}, `no "org" claim`},
		"other key":        {newSigner(t, "ec"), nil, "signature"},
		"unknown key":      {newSigner(t, "new"), nil, "does not list"},
		"unlisted method":  {signer{"rs", jwt.SigningMethodPS256, rsaKey}, nil, "algorithm"},
		"symmetric method": {signer{"rs", jwt.SigningMethodHS256, rsaKey.N.Bytes()}, nil, "algorithm"},
		"unsigned":         {signer{"rs", jwt.SigningMethodNone, jwt.UnsafeAllowNoneSignatureType}, nil, "algorithm"},
	} {
		t.Run(name, func(t *testing.T) { expect(t, a, p.token(t, c.by, c.changes), "", c.cause) })
	}
	expect(t, a, "nonsense", "", "neither a known token nor a JWT")
}

func TestKeysComeThroughTheProxy(t *testing.T) {
	p, key := newIDP(t), newSigner(t, "1")
	p.publish(key)
	via, settings := forwardproxy.Start(t, "http_proxy", p.URL, httptest.NewServer), p.settings()
	settings.JWT.JWKSURL = "http://" + forwardproxy.Host + "/keys"
	if expect(t, mustNew(t, settings, nil), p.token(t, key, nil), "", ""); via.Asked() != "GET "+forwardproxy.Host {
		t.Errorf("the proxy was asked for %q", via.Asked())
	}
}

func TestClaimsAreSettable(t *testing.T) {
	p, key := newIDP(t), newSigner(t, "1")
	p.publish(key)
	settings := p.settings()
	settings.JWT.JWKSURL = p.URL + "/keys"
	settings.JWT.UserClaim, settings.JWT.TenantClaim, settings.JWT.TenantsClaim = "account.id", "https://example.com/org", "orgs"
	settings.JWT.RolesClaim = "realm.roles"
	grant, err := mustNew(t, settings, nil).Bearer(p.token(t, key, jwt.MapClaims{
		"account": map[string]int64{"id": 9007199254740993}, "https://example.com/org": "zeta", "orgs": []string{"beta"},
		"realm": map[string][]string{"roles": {"hr", "night shift"}},
	}), "")
	if err != nil || grant.Principal != (core.Principal{Tenant: "zeta", User: "9007199254740993"}) || !grant.Allows("beta") || grant.Allows("acme") {
		t.Errorf("got %+v, %v", grant, err)
	}
	if roles := strings.Join(grant.Roles, "|"); roles != "hr|night shift" {
		t.Errorf("the roles are %s", roles)
	}
}

func TestIDToken(t *testing.T) {
	p, key := newIDP(t), newSigner(t, "1")
	p.publish(key)
	settings := p.settings()
	settings.JWT.IDAudience = []string{"app"}
	a := mustNew(t, settings, nil)
	access, id := p.token(t, key, nil), p.token(t, key, jwt.MapClaims{"aud": "app", "org": nil})
	expect(t, a, access, id, "")
	expect(t, a, "alice-token", id, "")
	expect(t, a, id, "", "audience") // Although it is cached as an ID token.
	expect(t, a, access, "nonsense", "ID token was refused")
	expect(t, a, access, p.token(t, key, jwt.MapClaims{"aud": "app", "sub": "bob"}), "another user's")
	expect(t, a, "root-token", id, "another user's")
}

func TestKeyRotation(t *testing.T) {
	p, old, next := newIDP(t), newSigner(t, "old"), newSigner(t, "next")
	synctest.Test(t, func(t *testing.T) {
		p.publish(old)
		a := mustNew(t, p.settings(), nil)
		oldToken := p.token(t, old, nil)
		expect(t, a, oldToken, "", "")
		p.publish(old, next)
		expect(t, a, p.token(t, next, nil), "", "")
		p.publish(next)
		time.Sleep(keyLife + recheckAfter)
		expect(t, a, oldToken, "", "does not list")

		p.locked(func() { p.fetches = 0 })
		for range 20 {
			expect(t, a, oldToken, "", "does not list")
		}
		p.locked(func() {
			if p.fetches > fetchBurst {
				t.Errorf("an unknown key caused %d fetches", p.fetches)
			}
		})
	})
}

func TestCacheEndsWithTheToken(t *testing.T) {
	p, key := newIDP(t), newSigner(t, "1")
	p.publish(key)
	synctest.Test(t, func(t *testing.T) {
		settings := p.settings()
		settings.JWT.Leeway = 0
		a := mustNew(t, settings, nil)
		token := p.token(t, key, jwt.MapClaims{"exp": time.Now().Unix() + 10})
		expect(t, a, token, "", "")
		if allocations := testing.AllocsPerRun(10, func() { _, _ = a.Bearer(token, "") }); allocations > 4 {
			t.Errorf("a cached token costs %v allocations", allocations)
		}
		time.Sleep(10 * time.Second)
		expect(t, a, token, "", "expired")
	})
}

func TestProviderOutage(t *testing.T) {
	p, key := newIDP(t), newSigner(t, "1")
	p.publish(key)
	synctest.Test(t, func(t *testing.T) {
		p.locked(func() { p.down = true })
		a, token := mustNew(t, p.settings(), nil), p.token(t, key, nil)
		if _, err := a.Bearer(token, ""); !errors.Is(err, ErrUnavailable) {
			t.Errorf("with the provider down, got %v", err)
		}
		expect(t, a, "alice-token", "", "")
		p.locked(func() { p.down = false })
		expect(t, a, token, "", "")

		p.locked(func() { p.down = true })
		time.Sleep(2 * keyLife)
		expect(t, a, token, "", "")
		expect(t, mustNew(t, p.settings(), a), token, "", "")
	})
}

func TestProviderIsNotFollowedElsewhere(t *testing.T) {
	p, elsewhere, key := newIDP(t), newIDP(t), newSigner(t, "1")
	p.publish(key)
	elsewhere.publish(key)
	settings := p.settings()
	settings.JWT.Issuer += "/"
	expect(t, mustNew(t, settings, nil), p.token(t, key, jwt.MapClaims{"iss": settings.JWT.Issuer}), "", "cannot be reached")

	settings = p.settings()
	settings.JWT.JWKSURL = p.URL + "/keys"
	p.locked(func() { p.redirect = elsewhere.URL + "/keys" })
	expect(t, mustNew(t, settings, nil), p.token(t, key, nil), "", "cannot be reached")
}
