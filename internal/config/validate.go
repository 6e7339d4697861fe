package config

import (
	"net"
	"reflect"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/net/http/httpguts"

	"github.com/dragoman/dragoman/internal/base/suggest"
)

// Validate reports every problem, like Load. Call it after applying flags. It opens no file, and leaves dialect names
// to the caller, who knows the tables.
func (c *Config) Validate() error { return c.check(nil).err() }

type checker struct {
	*Config
	problems problems
}

func (c *Config) check(found problems) problems {
	v := checker{c, found}
	walk(reflect.ValueOf(c).Elem(), "", v.checkKey)
	v.checkServer()
	v.checkBrowsers()
	v.checkUpstreams()
	v.checkSecrets()
	v.checkJWT()
	return v.problems
}

func (v *checker) fail(path, format string, args ...any) {
	source := v.Source(path)
	for i, upstream := range v.Upstreams {
		if source == "" && strings.HasPrefix(path, item("upstreams", i)) {
			source = upstream.Source
		}
	}
	v.problems.add(source, path, format, args...)
}

func (v *checker) failOn(path string, err error) {
	if err != nil {
		v.fail(path, "%w", err)
	}
}

// checkKey enforces what the tags say.
func (v *checker) checkKey(path string, k key) {
	switch value := k.value; value.Kind() {
	case reflect.Struct:
		walk(value, path, v.checkKey)
	case reflect.Slice:
		for i := range value.Len() {
			v.checkKey(item(path, i), key{tag: `is:"required" ` + k.tag, value: value.Index(i)})
		}
	case reflect.Map:
		for name, element := range value.Seq2() {
			v.checkKey(child(path, name.String()), key{value: element})
		}
	case reflect.String:
		text, choices := value.String(), k.choices()
		if text == "" && k.is("required") {
			v.fail(path, "missing or empty")
		} else if text != "" && len(choices) > 0 && !slices.Contains(choices, text) {
			v.fail(path, "unknown value %q%s", text, suggest.Hint(text, choices))
		}
	case reflect.Int, reflect.Int64, reflect.Float64:
		if value.Convert(reflect.TypeFor[float64]()).Float() < 0 {
			v.fail(path, "%v is negative", value)
		} else if value.IsZero() && k.is("positive") {
			v.fail(path, "must be more than 0")
		}
	}
}

var plainName = regexp.MustCompile(`^[\w-]+$`)

func (v *checker) checkServer() {
	_, port, _ := net.SplitHostPort(v.Listen)
	if _, err := strconv.ParseUint(port, 10, 16); err != nil {
		v.fail("listen", "%q is not HOST:PORT, such as 127.0.0.1:8080", v.Listen)
	}
	if v.Data == "" && v.Cluster.URL == "" && v.Storage.URL == "" {
		v.fail("data", "missing or empty")
	}
	// The URL may name several hosts or a socket, so the driver reads the rest.
	if scheme, _, _ := strings.Cut(v.Storage.URL, "://"); v.Storage.URL != "" && scheme != "postgres" && scheme != "postgresql" {
		v.fail("storage.url", "must start with postgres://")
	}
	v.checkPair("tls", v.TLS.Cert, v.TLS.Key)
	v.checkPair("cluster.tls", v.Cluster.TLS.Cert, v.Cluster.TLS.Key)
	for _, server := range splitList(v.Cluster.URL) {
		v.failOn("cluster.url", checkURL(server, "nats", "tls", "ws", "wss"))
	}
	if !plainName.MatchString(v.Cluster.Name) {
		v.fail("cluster.name", "%q may hold only letters, digits, - and _", v.Cluster.Name)
	}
	if v.Tracing.Endpoint != "" {
		v.failOn("tracing.endpoint", checkURL(v.Tracing.Endpoint, "http", "https"))
	}
	v.checkAtMost("cluster.replicas", float64(v.Cluster.Replicas), 5)
	v.checkAtMost("limits.json_depth", float64(v.Limits.JSONDepth), 1000)
	v.checkAtMost("tracing.sample_ratio", v.Tracing.SampleRatio, 1)
}

func (v *checker) checkAtMost(path string, value, most float64) {
	if value > most {
		v.fail(path, "%v is more than %v", value, most)
	}
}

func (v *checker) checkPair(path, cert, key string) {
	if cert != "" && key == "" {
		v.fail(path+".key", "missing; cert needs it")
	} else if cert == "" && key != "" {
		v.fail(path+".cert", "missing; key needs it")
	}
}

var hostPattern = regexp.MustCompile(`^(\*|(\*\.)?[\w.-]+)$`)

func (v *checker) checkBrowsers() {
	for i, origin := range v.CORS.Origins {
		_, err := ParseOrigin(origin)
		v.failOn(item("cors.origins", i), err)
	}
	for i, host := range v.Hosts {
		if !hostPattern.MatchString(host) {
			v.fail(item("hosts", i), "%q is not a host name such as chat.example.com, with no scheme or port", host)
		}
	}
	if strings.ContainsAny(v.PublicURL, "?#@") {
		v.fail("public_url", "it is shown to everyone, and may have no user, query or fragment")
	} else if v.PublicURL != "" {
		v.failOn("public_url", checkURL(v.PublicURL, "http", "https"))
	}
	for i, proxy := range v.TrustedProxies {
		_, err := ParseRange(proxy)
		v.failOn(item("trusted_proxies", i), err)
	}
}

func (v *checker) checkUpstreams() {
	taken := map[string]bool{}
	for i, upstream := range v.Upstreams {
		path := item("upstreams", i)
		if upstream.Name != "" && taken[upstream.Name] {
			v.fail(path+".name", "another upstream is already named %q", upstream.Name)
		}
		taken[upstream.Name] = true
		v.checkPlace(path, upstream)
		v.checkPair(path+".tls", upstream.TLS.Cert, upstream.TLS.Key)
		v.checkHeaders(path+".headers", upstream.Headers, upstream.ForwardToken)
		v.checkRouting(path, upstream)
		walk(reflect.ValueOf(upstream.Koder), path+".koder", v.checkKoderPath)
	}
}

// checkPlace wants a URL, or for an ACP agent a command.
func (v *checker) checkPlace(path string, upstream Upstream) {
	switch isProgram := len(upstream.Command) > 0; {
	case isProgram && upstream.Dialect != "acp":
		v.fail(path+".command", "only an acp upstream is a program")
	case isProgram && upstream.URL != "":
		v.fail(path+".url", "a program has no URL")
	case isProgram:
	case upstream.URL == "" && upstream.Dialect == "acp":
		v.fail(path+".command", "missing or empty")
	case upstream.URL == "":
		v.fail(path+".url", "missing or empty")
	default:
		v.failOn(path+".url", checkURL(upstream.URL, upstreamSchemes...))
	}
	for name, value := range upstream.Env {
		if name == "" || strings.ContainsAny(name, "=\x00") || strings.Contains(value, "\x00") {
			v.fail(child(path+".env", name), "not a valid variable")
		}
	}
}

func (v *checker) checkHeaders(path string, headers map[string]string, forwardsToken bool) {
	for name, value := range headers {
		switch {
		case !httpguts.ValidHeaderFieldName(name):
			v.fail(child(path, name), "not a valid header name")
		case !httpguts.ValidHeaderFieldValue(value):
			v.fail(child(path, name), "the value holds a line break or a control character")
		case forwardsToken && strings.EqualFold(name, "Authorization"):
			v.fail(child(path, name), "forward_token sets this header too; choose one")
		}
	}
}

func (v *checker) checkKoderPath(path string, k key) {
	switch route := k.value.String(); {
	case route == "":
	case !strings.HasPrefix(route, "/"):
		v.fail(path, "%q must start with /", route)
	case k.name != "create" && !strings.Contains(route, ":id"):
		v.fail(path, "%q must hold :id, which stands for the run's id", route)
	}
}

func (v *checker) checkSecrets() {
	owners := map[string]string{}
	claim := func(path, secret string) {
		if first, taken := owners[secret]; taken {
			v.fail(path, "the same secret as %s; each must name one user", first)
		}
		owners[secret] = path
	}
	for i, token := range v.Auth.Tokens {
		path := item("auth.tokens", i) + ".token"
		if strings.ContainsFunc(token.Token, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) }) {
			v.fail(path, "holds a space or a control character, which a bearer token cannot")
		}
		claim(path, token.Token)
	}
	for i, password := range v.Auth.Passwords {
		claim(item("auth.passwords", i)+".password", password.Password)
	}
}

func (v *checker) checkJWT() {
	jwt := v.Auth.JWT
	// A block that is there but incomplete must not leave the door open.
	if !jwt.Enabled() && len(jwt.Audience) == 0 && v.sources["auth.jwt"] == "" {
		return
	}
	switch {
	case jwt.Issuer == "":
		v.fail("auth.jwt.issuer", "missing or empty")
	case jwt.JWKSURL == "":
		v.failOn("auth.jwt.issuer", checkURL(jwt.Issuer, "https", "http"))
	default:
		v.failOn("auth.jwt.jwks_url", checkURL(jwt.JWKSURL, "https", "http"))
	}
	if len(jwt.Audience) == 0 {
		v.fail("auth.jwt.audience", "missing; without it, tokens meant for other services would be accepted")
	}
	if len(jwt.Algorithms) == 0 {
		v.fail("auth.jwt.algorithms", "missing or empty")
	}
	v.checkPair("auth.jwt.tls", jwt.TLS.Cert, jwt.TLS.Key)
}
