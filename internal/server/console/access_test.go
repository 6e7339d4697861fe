package console_test

import (
	"crypto/ed25519"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/cookiejar"
	"net/http/httptest"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
)

func withUsers() *config.Config {
	cfg := config.Default()
	cfg.Auth.Tokens = []config.Token{
		{Token: "token-of-alice", Tenant: "acme", User: "alice"},
		{Token: "token-of-bob", Tenant: "acme", User: "bob"},
		{Token: "token-of-another-alice", Tenant: "globex", User: "alice"},
	}
	cfg.Auth.Passwords = []config.Password{{Password: "password-of-carol", Tenant: "acme", User: "carol"}, {Password: "password of dan ", Tenant: "acme", User: "dan"}}
	return cfg
}

func browse(t *testing.T, proxy *servertest.Proxy) *visitor {
	v := visit(t, proxy, "")
	v.jar, _ = cookiejar.New(nil)
	return v
}

func TestAStrangerGetsOnlyTheSignInForm(t *testing.T) {
	proxy := serve(t, withUsers(), greet)
	id := visit(t, proxy, "token-of-alice").start(object{"message": "hi"}).ID
	for _, token := range []string{"", "wrong"} {
		v := visit(t, proxy, token)
		if page, _ := v.expect(http.StatusUnauthorized, "", nil); !strings.Contains(page, `id="signin"`) {
			t.Errorf("the page has no form: %s", page)
		}
		checked := 0
		for _, route := range proxy.Routes() {
			path, isData := strings.CutPrefix(route.Path, "/console/api/")
			if !isData {
				continue
			}
			var body any
			if route.Method == http.MethodPost {
				body = object{"run": id, "message": "hi", "text": "hi"}
			}
			v.expect(http.StatusUnauthorized, "/api/"+path+"?run="+id, body)
			checked++
		}
		if checked == 0 {
			t.Error("found no data route")
		}
	}
}

func TestRunsBelongToOneUserOfOneTenant(t *testing.T) {
	proxy := serve(t, withUsers(), func(s *scripted.Stage) {
		s.Ask("approval", "May I?")
		s.Hang()
	})
	owner := visit(t, proxy, "token-of-alice")
	id := owner.start(object{"message": "secret"}).ID
	owner.watch(id, 0).until("prompt")
	for _, token := range []string{"token-of-bob", "token-of-another-alice"} {
		other := visit(t, proxy, token)
		if runs := other.recent(); len(runs) != 0 {
			t.Errorf("%s sees %+v", token, runs)
		}
		other.expect(http.StatusNotFound, "/api/stream?run="+id, nil)
		for _, verb := range []string{"steer", "answer", "cancel"} {
			other.expect(http.StatusNotFound, "/api/"+verb, object{"run": id, "text": "hi", "approved": true})
		}
	}
	owner.expect(http.StatusNoContent, "/api/answer", object{"run": id})
}

func signInAndOut(t *testing.T, v *visitor, wrong, secret, user string) {
	t.Helper()
	v.expect(http.StatusUnauthorized, "/login", object{"secret": wrong})
	v.expect(http.StatusUnauthorized, "/api/setup", nil)
	_, header := v.expect(http.StatusNoContent, "/login", object{"secret": secret})
	for _, cookie := range header.Values("Set-Cookie") {
		if !strings.Contains(cookie, "HttpOnly") {
			t.Errorf("a script can read %s", cookie)
		}
	}
	v.expect(http.StatusOK, "", nil)
	if text, _ := v.expect(http.StatusOK, "/api/setup", nil); decode[struct{ User string }](t, text).User != user {
		t.Errorf("signed in as %s, want %s", text, user)
	}
	v.header.Set("Origin", "https://elsewhere.example")
	v.expect(http.StatusForbidden, "/api/start", object{"message": "hi"})
	v.header.Del("Origin")
	v.expect(http.StatusNoContent, "/logout", object{})
	v.expect(http.StatusUnauthorized, "/api/setup", nil)
}

func TestSignInWithATokenOrAPassword(t *testing.T) {
	proxy := serve(t, withUsers(), greet)
	signInAndOut(t, browse(t, proxy), "wrong", "token-of-alice", "alice")
	signInAndOut(t, browse(t, proxy), "", "password-of-carol", "carol")
	signInAndOut(t, browse(t, proxy), " ", " token-of-alice \n", "alice")
	signInAndOut(t, browse(t, serve(t, withUsers(), greet)), "password of dan", "password of dan ", "dan")
}

func TestAPageDoesNotActAsTheNextUser(t *testing.T) {
	v := browse(t, serve(t, withUsers(), greet))
	v.expect(http.StatusNoContent, "/login", object{"secret": "token-of-alice"})
	text, _ := v.expect(http.StatusOK, "/api/setup", nil)
	v.header.Set("Dragoman-Console-User", decode[struct{ Identity string }](t, text).Identity)
	v.start(object{"message": "hi"})
	v.expect(http.StatusNoContent, "/login", object{"secret": "token-of-another-alice"})
	v.expect(http.StatusUnauthorized, "/api/start", object{"message": "hi"})
}

func TestSignInWithAJWT(t *testing.T) {
	encode := base64.RawURLEncoding.EncodeToString
	key := ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"keys":[{"kty":"OKP","crv":"Ed25519","kid":"k","x":%q}]}`, encode(key.Public().(ed25519.PublicKey)))
	}))
	defer provider.Close()
	sign := func(user string, life time.Duration) string {
		claims := fmt.Appendf(nil, `{"iss":"provider","sub":%q,"aud":"dragoman","exp":%d}`, user, time.Now().Add(life).Unix())
		signed := encode([]byte(`{"alg":"EdDSA","kid":"k"}`)) + "." + encode(claims)
		return signed + "." + encode(ed25519.Sign(key, []byte(signed)))
	}
	cfg := withUsers()
	cfg.Auth.JWT.JWKSURL, cfg.Auth.JWT.Audience, cfg.Auth.JWT.Algorithms = provider.URL, []string{"dragoman"}, []string{"EdDSA"}
	cfg.Auth.JWT.Issuer = "provider"
	v := browse(t, serve(t, cfg, greet))
	signInAndOut(t, v, sign("dave", -time.Hour), sign("dave", time.Hour), "dave")
	admin := *v
	admin.base = strings.TrimSuffix(v.base, "/console") + "/admin/v1"
	v.expect(http.StatusNoContent, "/login", object{"secret": sign("dave", time.Hour)})
	admin.expect(http.StatusOK, "/me", nil)
	v.expect(http.StatusNoContent, "/logout", object{})
	admin.expect(http.StatusUnauthorized, "/me", nil)
	v.expect(http.StatusBadRequest, "/login", object{"secret": sign(strings.Repeat("d", 4000), time.Hour)})
}

func TestPagesLinkToTheirFilesUnderAnyPrefix(t *testing.T) {
	proxy := serve(t, withUsers(), greet)
	links := regexp.MustCompile(`(?:src|href)="([^"#][^"]*)"`)
	for token, status := range map[string]int{"": http.StatusUnauthorized, "token-of-alice": http.StatusOK} {
		for _, slash := range []string{"", "/"} {
			page, header := visit(t, proxy, token).expect(status, slash, nil)
			found := links.FindAllStringSubmatch(page, -1)
			if policy := header.Get("Content-Security-Policy"); len(found) == 0 || !strings.HasPrefix(policy, "default-src 'none'") {
				t.Fatalf("%d links under the policy %q", len(found), policy)
			}
			for _, link := range found {
				address := (&url.URL{Path: "/tools/console" + slash}).ResolveReference(&url.URL{Path: link[1]})
				visit(t, proxy, "").expect(http.StatusOK, strings.TrimPrefix(address.Path, "/tools/console"), nil)
			}
		}
	}
}
