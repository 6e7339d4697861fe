package admission

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"reflect"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
)

func TestSourcesAndTheirOrder(t *testing.T) {
	s := serve(t, guarded())
	for request, want := range map[string]string{
		"GET /any?bearer_token=b|Authorization: bearer  a|Cookie: __Secure-LATC=c": "200 acme/alice",
		"GET /any?bearer_token=b|Cookie: __Secure-LATC=c":                          "200 zeta/bob",
		"GET /any|Cookie: __Secure-LATC=c|Authorization: Basic YTph":               "200 default/carol",
		"GET /any?bearer_token=b|Authorization: Bearer wrong":                      "401 unauthorized",
		"GET /any?id_token=a":                               "401 unauthorized",
		"GET /any|Cookie: hermes_session=a":                 "401 unauthorized",
		"GET /plain?bearer_token=b|Cookie: __Secure-LATC=c": "401 unauthorized",
		"GET /plain?tenant=zeta|Authorization: Bearer a":    "200 zeta/alice",
		"GET /plain?tenant=acme|Authorization: Bearer b":    "200 zeta/bob",
	} {
		s.expect(request, want)
	}
	s.expect("GET /plain", "401 unauthorized")
}

func TestWithoutAuthEveryoneIsOneUser(t *testing.T) {
	s := serve(t, open())
	s.expect("GET /any?tenant=zeta|Authorization: Bearer x", "200 default/anonymous")
	s.expect("GET /any?bearer_token=x%0D%0AHost:y", "401 unauthorized")
	s.expect("POST /login?password=anything", "200")
}

func TestCallerHoldsOnlyWhatMayTravel(t *testing.T) {
	header := http.Header{}
	header.Set("X-User-Timezone", "Europe/Paris")
	header.Set("Traceparent", "00-1-2-01")
	header.Set("Tracestate", strings.Repeat("x", 513))
	header.Set("X-User-UTC-Offset", "60\r\nX: y")
	header.Set("X-Other", "private")
	id, err := newController(t, open()).Verify(FromHeaders(header.Get).WithPayload("token", "id"))
	want := core.Caller{Principal: id.Principal, Token: "token", IDToken: "id", Headers: map[string]string{"X-User-Timezone": "Europe/Paris", "traceparent": "00-1-2-01"}}
	if err != nil || !id.Anonymous || !reflect.DeepEqual(id.Caller, want) {
		t.Errorf("got %+v, %v", id, err)
	}
	header.Set("Authorization", "Bearer a")
	id, err = newController(t, guarded()).Verify(FromHeaders(header.Get).WithPayload("b", "bob's"))
	if err != nil || id.Anonymous || id.User != "alice" || id.Caller.Token != "a" || id.Caller.IDToken != "" {
		t.Errorf("got %+v, %v", id, err)
	}
}

func TestProviderOutageIsNotTheCallersFault(t *testing.T) {
	provider := httptest.NewServer(http.NotFoundHandler())
	defer provider.Close()
	cfg := guarded()
	cfg.Auth.JWT.Issuer, cfg.Auth.JWT.Audience = provider.URL, []string{"dragoman"}
	s := serve(t, cfg)
	token := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"RS256"}`)) + ".e30.AAAA"
	if s.expect("GET /plain|Authorization: Bearer "+token, "503 identity_unavailable").Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	s.expect("GET /plain|Authorization: Bearer a|X-ID-Token: nonsense", "401 unauthorized")
}

func TestLogin(t *testing.T) {
	s := serve(t, guarded())
	cookie, err := http.ParseSetCookie(s.expect("POST /login?password=a", "200").Get("Set-Cookie"))
	if err != nil || !cookie.HttpOnly || cookie.Secure || cookie.SameSite != http.SameSiteLaxMode || cookie.MaxAge != 30*24*3600 {
		t.Fatalf("got %v, %v", cookie, err)
	}
	jar := "|Cookie: hermes_session=" + cookie.Value
	s.expect("GET /cancel"+jar, "200 acme/alice")
	s.expect("GET /cancel|Sec-Fetch-Site: cross-site"+jar, "403 forbidden_origin")
	s.expect("GET /plain"+jar, "401 unauthorized")
	s.expect("POST /login?password=a|Origin: https://other.example.com", "403 forbidden_origin")
	gone, err := http.ParseSetCookie(s.expect("POST /logout|X-Forwarded-Proto: https"+jar, "200").Get("Set-Cookie"))
	if err != nil || gone.Name != cookie.Name || gone.Value != "" || gone.Expires.Year() != 1970 || !gone.Secure {
		t.Errorf("got %v, %v", gone, err)
	}
}

func TestFailedLoginsAreCountedByClient(t *testing.T) {
	direct := serve(t, guarded())
	cfg := guarded()
	cfg.TrustedProxies = []string{"127.0.0.0/8"}
	proxied := serve(t, cfg)
	for i := range 5 {
		direct.expect(fmt.Sprintf("POST /login|X-Forwarded-For: 192.0.2.%d", i), "401 unauthorized")
		proxied.expect(fmt.Sprintf("POST /login|X-Forwarded-For: 192.0.2.%d, 198.51.100.1", i), "401 unauthorized")
	}
	if direct.expect("POST /login?password=a|X-Forwarded-For: 192.0.2.9", "429 rate_limit").Get("Retry-After") == "" {
		t.Error("no Retry-After")
	}
	proxied.expect("POST /login|X-Forwarded-For: 198.51.100.1|X-Forwarded-For: 127.0.0.2", "429 rate_limit")
	proxied.expect("POST /login|X-Forwarded-For: 198.51.100.2", "401 unauthorized")
}
