package config

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"
	"unicode/utf16"
)

type environment map[string]string

func (e environment) lookup(name string) (string, bool) {
	value, set := e[name]
	return value, set
}

func mustParse(t *testing.T, text string, env environment) *Config {
	t.Helper()
	c, err := parse("conf/d.yaml", []byte(text), env.lookup)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func same(t *testing.T, what string, got, want any) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Errorf("%s = %+v, want %+v", what, got, want)
	}
}

const sample = `listen: 127.0.0.1:9000
data: ./data
mappings: [acme.yaml, /etc/other.yaml]

upstreams:
  - &first {name: café, dialect: hermes, url: "http://127.0.0.1:8787", password: "${PASSWORD}"}
  - <<: *first
    name: second
    headers: {X-Key: "k-${PORT}-$${KEPT}"}
  - dialect: koder+ws
    url: http://127.0.0.1:${PORT}/base
    koder: {cancel: "/runs/:id/stop"}
auth:
  tokens:
    - {token: 007, tenant: acme, user: alice, tenants: zeta}
retention:
  completed: 1d12h
  tenants: {acme: {failed: 7d}}
limits:
  body_size: 1.5 MiB
  runs: ${PORT}
timeouts:
`

var sampleEnv = environment{"PASSWORD": "a: \"b\" #${PORT}\n", "PORT": "81"}

func TestFileIsRead(t *testing.T) {
	c := mustParse(t, sample, sampleEnv)
	password := `a: "b" #${PORT}`
	same(t, "upstreams", c.Upstreams, []Upstream{
		{Name: "café", Dialect: "hermes", URL: "http://127.0.0.1:8787", Password: password, Source: "conf/d.yaml:6"},
		{Name: "second", Dialect: "hermes", URL: "http://127.0.0.1:8787", Password: password, Source: "conf/d.yaml:6",
			Headers: map[string]string{"X-Key": "k-81-${KEPT}"}},
		{Name: "koder+ws", Dialect: "koder+ws", URL: "http://127.0.0.1:81/base", Source: "conf/d.yaml:10",
			Koder: KoderPaths{Cancel: "/runs/:id/stop"}},
	})
	same(t, "paths", append(c.Mappings, c.Data), []string{"conf/acme.yaml", "/etc/other.yaml", "conf/data"})
	same(t, "tokens", c.Auth.Tokens, []Token{{"007", "acme", "alice", []string{"zeta"}, nil}})
	same(t, "limits", []any{c.Limits.BodySize, c.Limits.Runs}, []any{1536 * KiB, 81})
	same(t, "timeouts", c.Timeouts, Default().Timeouts)
	same(t, "source", c.Source("mappings[1]"), "conf/d.yaml:3")
	completed, failed := c.Retention.For("acme")
	same(t, "retention of acme", []time.Duration{completed, failed}, []time.Duration{36 * time.Hour, 7 * day})
	_, failed = c.Retention.For("zeta")
	same(t, "retention of others", failed, 30*day)
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, value := range sampleEnv {
		t.Setenv(name, value)
	}
	path := filepath.Join(t.TempDir(), "d.yaml")
	load := func(content []byte) *Config {
		if err := os.WriteFile(path, content, 0o600); err != nil {
			t.Fatal(err)
		}
		c, err := Load(path)
		if err != nil {
			t.Fatal(err)
		}
		return c
	}
	windows := "\ufeff" + strings.ReplaceAll(sample, "\n", "\r\n") + "\r\n\r\n"
	var wide []byte
	for _, unit := range utf16.Encode([]rune(windows)) {
		wide = append(wide, byte(unit), byte(unit>>8))
	}
	clean := load([]byte(sample))
	same(t, "BOM and CRLF", load([]byte(windows)), clean)
	same(t, "UTF-16", load(wide), clean)
	if _, err := Load(path + "x"); err == nil || !strings.Contains(err.Error(), "d.yamlx") {
		t.Errorf("a missing file gave %v", err)
	}
}

func TestEmptyFilesGiveTheDefaults(t *testing.T) {
	for _, text := range []string{"", "\n# nothing\n", "---\n", "{}\n---\n"} {
		c := mustParse(t, text, nil)
		c.sources = nil
		same(t, "config of "+text, c, Default())
	}
}

func TestMistakesAreNamed(t *testing.T) {
	const upstream = "upstreams:\n- dialect: koder\n  url: http://a\n"
	for text, want := range map[string]string{
		"\nlisen: a:1":                   `d.yaml:2: unknown key "lisen"; did you mean "listen"?`,
		upstream + "  pasword: hunter2":  `d.yaml:4: unknown key "upstreams[0].pasword"; did you mean "upstreams[0].password"?`,
		upstream + "  password: ${GONE}": `d.yaml:4: upstreams[0].password: the environment variable GONE is not set`,
		upstream + "  steer: refus":      `d.yaml:4: upstreams[0].steer: unknown value "refus"; did you mean "refuse"?`,
		upstream + "  fallback: kodr":    `d.yaml:4: upstreams[0].fallback: there is no upstream named "kodr"; did you mean "koder"?`,
		upstream + "  fallback: b\n- {name: b, dialect: kap, url: 'http://b', fallback: koder}": `d.yaml:4: upstreams[0].fallback: the fallbacks form a cycle: koder, b, koder`,
		upstream + "  allow: {roles: []}":                                                         `d.yaml:4: upstreams[0].allow.roles: the list is empty`,
		upstream + "  allow:\n    users:":                                                         `d.yaml:5: upstreams[0].allow.users: the list is empty`,
		upstream + "  probe: {path: //other/up}":                                                  `d.yaml:4: upstreams[0].probe.path: "//other/up" is not a path`,
		upstream + "  caller_headers: {A: '{name}'}":                                              `d.yaml:4: upstreams[0].caller_headers.A: unknown value "{name}"`,
		upstream + "  headers: {a: b}\n  caller_headers: {A: '{user}'}":                           `d.yaml:5: upstreams[0].caller_headers.A: headers sets this one too`,
		upstream + "  koder: {stream: /s}":                                                        `d.yaml:4: upstreams[0].koder.stream: "/s" must hold :id`,
		upstream + "  koder: {create: s}":                                                         `d.yaml:4: upstreams[0].koder.create: "s" must start with /`,
		upstream + `  headers: {A: "hunter2\nB: c"}`:                                              `d.yaml:4: upstreams[0].headers.A: the value holds a line break`,
		upstream + `  headers: {"A B": c}`:                                                        `d.yaml:4: upstreams[0].headers.A B: not a valid header name`,
		upstream + "- {dialect: koder, url: 'http://b'}":                                          `d.yaml:4: upstreams[1].name: another upstream is already named "koder"`,
		"upstreams:\n- dialect: koder":                                                            `d.yaml:2: upstreams[0].url: missing or empty`,
		"upstreams: [{dialect: a, url: 'htp://b'}]":                                               `d.yaml:1: upstreams[0].url: unknown URL scheme "htp"`,
		"upstreams: [{dialect: a, url: 'u:hunter2@b:1'}]":                                         `d.yaml:1: upstreams[0].url: the URL must start with http://`,
		"upstreams: {name: a}":                                                                    `d.yaml:1: upstreams: want a list`,
		"auth: hunter2":                                                                           `d.yaml:1: auth: want keys with values`,
		"auth:\n  tokens:\n  - {token: '', user: a}":                                              `d.yaml:3: auth.tokens[0].token: missing or empty`,
		"auth: {tokens: [{token: hunter2 x, user: a}]}":                                           `d.yaml:1: auth.tokens[0].token: holds a space`,
		"auth: {jwt: {issuer: 'https://a'}}":                                                      `d.yaml:1: auth.jwt.audience: missing`,
		"auth: {jwt: {audience: a}}":                                                              `d.yaml:1: auth.jwt.issuer: missing`,
		"auth: {jwt: {issuer: 'https://a', audience: a,\n algorithms: [HS256]}}":                  `d.yaml:2: auth.jwt.algorithms[0]: unknown value "HS256"`,
		"auth:\n tokens: [{token: hunter2, user: a}]\n passwords: [{password: hunter2, user: b}]": `d.yaml:3: auth.passwords[0].password: the same secret as auth.tokens[0].token`,
		"listen: 8080":                                  `d.yaml:1: listen: "8080" is not HOST:PORT`,
		"listen: [a]":                                   `d.yaml:1: listen: want a single value`,
		"data: a\ndata: b":                              `d.yaml:2: data: already set on line 1`,
		"timeouts: {drain: 25}":                         `d.yaml:1: timeouts.drain: "25" is not a duration`,
		"timeouts: {drain: 0s}":                         `d.yaml:1: timeouts.drain: must be more than 0`,
		"retention: {failed: 999999999d}":               `d.yaml:1: retention.failed: "999999999d" is not a duration`,
		"retention: {tenants: {a: {failed: -1h}}}":      `d.yaml:1: retention.tenants.a.failed: -1h0m0s is negative`,
		"limits: {run_size: 3 apples}":                  `d.yaml:1: limits.run_size: "3 apples" is not a size`,
		"limits: {json_depth: 1001}":                    `d.yaml:1: limits.json_depth: 1001 is more than 1000`,
		"tracing: {sample_ratio: NaN}":                  `d.yaml:1: tracing.sample_ratio: "NaN" is not a number`,
		"cors: {origins: ['*']}":                        `d.yaml:1: cors.origins[0]: * cannot be allowed`,
		"cors: {origins: ['https://a/b']}":              `d.yaml:1: cors.origins[0]: "https://a/b" is not an origin`,
		"hosts: ['a:80']":                               `d.yaml:1: hosts[0]: "a:80" is not a host name`,
		"trusted_proxies: [lb]":                         `d.yaml:1: trusted_proxies[0]: "lb" is not an IP address`,
		"storage: {url: 'mysql://db/x'}":                "d.yaml:1: storage.url: must start with postgres://",
		"cluster: {name: a.b}":                          `d.yaml:1: cluster.name: "a.b" may hold only`,
		"tls: {cert: a}":                                `d.yaml:1: tls.key: missing`,
		"data: a\n---\ndata: b":                         `d.yaml:2: a second YAML document`,
		"- a":                                           `d.yaml:1: want keys with values`,
		"log:\n\tlevel: info":                           `indent with spaces, not tabs`,
		"auth:\n  tokens: [{token: ${TOKEN}, user: a}]": `put "${NAME}" in quotes`,
	} {
		_, err := parse("d.yaml", []byte(text), environment{}.lookup)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "\n") {
			t.Errorf("%s\ngave  %v\nwant only %s", text, err, want)
		} else if strings.Contains(err.Error(), "hunter2") {
			t.Errorf("the secret is in %q", err)
		}
	}
}

func TestAllMistakesComeAtOnceInOrder(t *testing.T) {
	_, err := parse("d.yaml", []byte("listen: x\nlog: {lvl: info}\nshaping: [kodr]\nlimits: {runs: many}"), environment{}.lookup)
	if err == nil {
		t.Fatal("no error")
	}
	same(t, "places", regexp.MustCompile(`(?m)^d\.yaml:\d`).FindAllString(err.Error(), -1),
		[]string{"d.yaml:1", "d.yaml:2", "d.yaml:3", "d.yaml:4"})
}

func TestVariablesOverrideTheFile(t *testing.T) {
	c := mustParse(t, "listen: a:1\ndata: d\nhosts: [x]\nupstreams: [{dialect: kap, url: 'http://a'}]", environment{
		"DRAGOMAN_LISTEN": ":2", "DRAGOMAN_DATA": "", "DRAGOMAN_HOSTS": "a, b", "DRAGOMAN_PORT": "tcp://ignored",
		"DRAGOMAN_AUTH_ALLOW_ANONYMOUS": "true", "DRAGOMAN_LIMITS_BREAKER_COOLDOWN": "2m",
		"DRAGOMAN_UPSTREAMS": "kap=http://b?x=1,agui=http://c",
	})
	same(t, "values", []any{c.Listen, c.Data, c.Hosts, c.Auth.AllowAnonymous, c.Limits.Breaker.Cooldown},
		[]any{":2", "conf/d", []string{"a", "b"}, true, 2 * time.Minute})
	same(t, "upstreams", c.Upstreams, []Upstream{
		{Name: "kap-2", Dialect: "kap", URL: "http://b?x=1", Source: "DRAGOMAN_UPSTREAMS"},
		{Name: "agui", Dialect: "agui", URL: "http://c", Source: "DRAGOMAN_UPSTREAMS"},
		{Name: "kap", Dialect: "kap", URL: "http://a", Source: "conf/d.yaml:4"},
	})
	for name, value := range (environment{
		"DRAGOMAN_LIMITS_RUNS": "x", "DRAGOMAN_HOSTS": "a:1", "DRAGOMAN_AUTH_TOKENS": "x", "DRAGOMAN_UPSTREAMS": "x",
	}) {
		_, err := parse("d.yaml", []byte("hosts: [x]"), environment{name: value}.lookup)
		if err == nil || !strings.HasPrefix(err.Error(), name+": ") {
			t.Errorf("%s=%s gave %v", name, value, err)
		}
	}
}

func TestPerUserLimitsWaitForAuth(t *testing.T) {
	const auth = "auth: {tokens: [{token: t, user: u}]}\n"
	for text, want := range map[string][3]float64{
		"":                                  {0, 0, 0},
		"limits: {runs_per_user: 3}":        {0, 3, 0},
		auth:                                {2000, 1000, 200},
		auth + "limits: {runs_per_user: 0}": {2000, 0, 200},
	} {
		l := mustParse(t, text, nil).Limits
		same(t, "limits of "+text, [3]float64{float64(l.StreamsPerUser), float64(l.RunsPerUser), l.StartsPerSecond}, want)
	}
}

func TestFlagsAreChecked(t *testing.T) {
	for _, text := range []string{"hermes", "=http://a", "http://a?b=c", "hermes=", "hermes=localhost:1", "hermes=http://", "a=http://b:c"} {
		if _, err := ParseUpstream(text); err == nil {
			t.Errorf("ParseUpstream(%q) succeeded", text)
		}
	}
	c := Default()
	upstream, err := ParseUpstream("koder+grpc=http://a:1")
	c.AddUpstreams(upstream, upstream)
	same(t, "errors", []error{err, c.Validate()}, []error{nil, nil})
	c.Listen = "nowhere"
	if err := c.Validate(); err == nil || !strings.HasPrefix(err.Error(), `listen: "nowhere"`) {
		t.Errorf("a bad address gave %v", err)
	}
}

func FuzzParse(f *testing.F) {
	for _, seed := range []string{sample, "log: &a {<<: *a}", "upstreams: &a [*a]", "? [a]\n: b", "log: {<<: [1]}", "a: *b", "\x00"} {
		f.Add([]byte(seed))
	}
	placed := regexp.MustCompile(`^d\.yaml:\d+: `)
	f.Fuzz(func(t *testing.T, text []byte) {
		c, err := parse("d.yaml", text, sampleEnv.lookup)
		if err != nil && !placed.MatchString(err.Error()) {
			t.Errorf("the error has no place: %v", err)
		}
		if err == nil && c.Validate() != nil {
			t.Errorf("loaded, but invalid: %v", c.Validate())
		}
	})
}
