package admission

import (
	"strings"
	"testing"
)

const (
	foreign = "|Origin: https://other.example.com"
	upgrade = "|Connection: Upgrade|Upgrade: WebSocket"
)

func TestOriginAndHostWithoutAuth(t *testing.T) {
	s := serve(t, open())
	const in, badOrigin, badHost = "200 default/anonymous", "403 forbidden_origin", "403 forbidden_host"
	for request, want := range map[string]string{
		"POST /plain":                          in,
		"POST /plain|Origin: http://" + s.host: in,
		"POST /plain|Origin: " + listedOrigin + "|Sec-Fetch-Site: cross-site":     in,
		"POST /plain|Origin: https://chat.example.com|Host: chat.example.com:443": in,
		"POST /plain|Origin: http://localhost:5173|Sec-Fetch-Site: same-origin":   in,
		"POST /plain" + foreign:                                               badOrigin,
		"POST /plain|Authorization: Bearer x" + foreign:                       badOrigin,
		"POST /plain|X-Forwarded-Host: other.example.com" + foreign:           badOrigin,
		"POST /plain|Origin: null":                                            badOrigin,
		"POST /plain|Origin: http://127.0.0.1:1":                              badOrigin,
		"POST /plain|Origin: " + listedOrigin + ".test":                       badOrigin,
		"POST /public" + foreign:                                              badOrigin,
		"GET /plain" + foreign:                                                in,
		"GET /plain" + upgrade:                                                in,
		"GET /public" + upgrade + foreign:                                     badOrigin,
		"GET /cancel|Sec-Fetch-Site: none":                                    in,
		"GET /cancel|Sec-Fetch-Site: same-site":                               badOrigin,
		"GET /cancel|Referer: http://" + s.host + "/a":                        in,
		"GET /cancel|Referer: http://other.example.com":                       badOrigin,
		"GET /plain|Host: LOCALHOST:1":                                        in,
		"GET /plain|Host: [::1]":                                              in,
		"GET /plain|Host: 192.0.2.1:80":                                       in,
		"GET /plain|Host: dragoman.svc.":                                      in,
		"GET /plain|Host: notsvc":                                             badHost,
		"GET /public|Host: localhost.example.com|X-Forwarded-Host: localhost": badHost,
	} {
		s.expect(request, want)
	}
}

func TestOriginWithAuth(t *testing.T) {
	s := serve(t, guarded())
	for request, want := range map[string]string{
		"POST /any|Host: any.example.com|Authorization: Bearer a" + foreign: "200 acme/alice",
		"POST /any?bearer_token=a" + foreign:                                "200 acme/alice",
		"POST /any|Cookie: __Secure-LATC=a" + foreign:                       "403 forbidden_origin",
		"POST /cancel?bearer_token=a" + foreign:                             "403 forbidden_origin",
		"POST /any|Cookie: __Secure-LATC=a|Origin: " + listedOrigin:         "200 acme/alice",
		"GET /any?bearer_token=a" + upgrade + foreign:                       "403 forbidden_origin",
	} {
		s.expect(request, want)
	}
}

func TestCORS(t *testing.T) {
	s := serve(t, guarded())
	const preflight = "OPTIONS /plain|Access-Control-Request-Method: POST|Access-Control-Request-Headers: authorization,kdc-stream-id"
	allowed := s.expect(preflight+"|Origin: "+listedOrigin, "204")
	refused := s.expect("GET /plain|Origin: "+listedOrigin, "401 unauthorized")
	for got, want := range map[string]string{
		allowed.Get("Access-Control-Allow-Headers"):     "kdc-stream-id",
		allowed.Get("Access-Control-Allow-Methods"):     "POST",
		allowed.Get("Access-Control-Allow-Credentials"): "true",
		refused.Get("Access-Control-Allow-Origin"):      listedOrigin,
		refused.Get("Access-Control-Expose-Headers"):    "X-Session-ID, X-User-Type, Retry-After",
		refused.Get("Vary"):                             "Origin",
	} {
		if !strings.Contains(got, want) {
			t.Errorf("a header is %q, want %q in it", got, want)
		}
	}
	for request, want := range map[string]string{
		preflight + foreign:                            "403 this origin is not allowed; allow it with --origin URL, or in cors.origins",
		"GET /plain|Authorization: Bearer a" + foreign: "200 acme/alice",
	} {
		if got := s.expect(request, want).Get("Access-Control-Allow-Origin"); got != "" {
			t.Errorf("%s allowed %q", request, got)
		}
	}
}
