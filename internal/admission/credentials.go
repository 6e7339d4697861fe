package admission

import (
	"cmp"
	"strings"

	"github.com/gofiber/fiber/v2"
	"golang.org/x/net/http/httpguts"
)

// Sources says where a route takes credentials from, besides headers. Combine them with |.
type Sources uint8

const (
	// Headers is Authorization: Bearer and X-ID-Token, which every route takes.
	Headers Sources = 0
	// Query adds the parameters bearer_token and id_token.
	Query Sources = 1 << iota
	// KDCubeCookies adds __Secure-LATC and __Secure-LITC.
	KDCubeCookies
	// HermesCookie adds the cookie from Login.
	HermesCookie
	// Write marks a GET that changes something, so that it gets the origin check of a POST.
	Write
)

const (
	accessCookie = "__Secure-LATC"
	idCookie     = "__Secure-LITC"
	loginCookie  = "hermes_session"

	longestPassedHeader = 512
)

// passedHeaders are the only headers of a caller that reach an upstream.
var passedHeaders = []string{"X-User-Timezone", "X-User-UTC-Offset", "traceparent", "tracestate"}

type tokens struct{ access, id string }

// Credentials are what a caller presented, not yet checked. They may outlive the request, for a transport that learns
// more after its handshake.
type Credentials struct {
	header, payload, cookie tokens
	login                   string
	passed                  map[string]string
}

// FromHeaders reads credentials without a Fiber context, as from gRPC metadata. get must ignore case.
func FromHeaders(get func(name string) string) Credentials {
	creds := Credentials{header: tokens{bearer(get(fiber.HeaderAuthorization)), strings.Clone(get("X-ID-Token"))}}
	for _, name := range passedHeaders {
		value := get(name)
		if value == "" || len(value) > longestPassedHeader || !httpguts.ValidHeaderFieldValue(value) {
			continue
		}
		if creds.passed == nil {
			creds.passed = map[string]string{}
		}
		creds.passed[name] = strings.Clone(value)
	}
	return creds
}

// FromRequest reads credentials from a request's headers and from the given sources.
func FromRequest(c *fiber.Ctx, from Sources) Credentials {
	creds := FromHeaders(func(name string) string { return c.Get(name) })
	if from&Query != 0 {
		creds = creds.WithPayload(c.Query("bearer_token"), c.Query("id_token"))
	}
	if from&KDCubeCookies != 0 {
		creds.cookie = tokens{strings.Clone(c.Cookies(accessCookie)), strings.Clone(c.Cookies(idCookie))}
	}
	if from&HermesCookie != 0 {
		creds.login = strings.Clone(c.Cookies(loginCookie))
	}
	return creds
}

// WithPayload adds the tokens of a Socket.IO auth payload, which rank after headers and before cookies.
func (c Credentials) WithPayload(token, idToken string) Credentials {
	c.payload = tokens{cmp.Or(strings.Clone(token), c.payload.access), cmp.Or(strings.Clone(idToken), c.payload.id)}
	return c
}

// tokens picks the first source that has an access token. An ID token from a later source is left out: it is likely
// to be the remains of another login.
func (c Credentials) tokens() tokens {
	var chosen tokens
	for _, source := range []tokens{c.header, c.payload, c.cookie} {
		if chosen = (tokens{source.access, cmp.Or(chosen.id, source.id)}); chosen.access != "" {
			break
		}
	}
	return chosen
}

func bearer(header string) string {
	scheme, token, _ := strings.Cut(header, " ")
	if !strings.EqualFold(scheme, "Bearer") {
		return ""
	}
	return strings.Clone(strings.TrimSpace(token))
}
