package config

import (
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/internal/base/suggest"
)

// Routing says how a request finds its upstream.
type Routing struct {
	Strict bool `yaml:"strict" doc:"Refuse a name that is no upstream, in place of passing it on to the default one."`
}

// Allow says who may use an upstream. Each list that is given must match.
type Allow struct {
	Tenants []string `yaml:"tenants" is:"nonempty" doc:"The caller's tenant is one of these."`
	Users   []string `yaml:"users" is:"nonempty" doc:"The caller's user name is one of these."`
	Roles   []string `yaml:"roles" is:"nonempty" doc:"The caller has one of these roles."`
}

// Probe is a request that tells whether an upstream is healthy.
type Probe struct {
	Path     string        `yaml:"path" doc:"A path on the upstream's server whose GET must succeed, such as /healthz."`
	Interval time.Duration `yaml:"interval" doc:"The time between two probes; left out, 10s."`
}

// Prices are in US dollars for a million tokens.
type Prices struct {
	Input  float64 `yaml:"input" doc:"US dollars for a million input tokens."`
	Output float64 `yaml:"output" doc:"US dollars for a million output tokens."`
}

// checkRouting checks what an upstream's entry says to the operator's controls.
func (v *checker) checkRouting(path string, upstream Upstream) {
	v.checkFallback(path+".fallback", upstream)
	v.checkCallerHeaders(path+".caller_headers", upstream)
	switch target, err := url.Parse(upstream.Probe.Path); {
	case upstream.Probe == Probe{}:
	case upstream.URL == "":
		v.fail(path+".probe", "only an upstream with a url can be probed")
	case err != nil || target.Host != "" || !strings.HasPrefix(upstream.Probe.Path, "/"):
		v.fail(path+".probe.path", "%q is not a path such as /healthz", upstream.Probe.Path)
	}
}

func (v *checker) checkFallback(path string, upstream Upstream) {
	var names []string
	for _, other := range v.Upstreams {
		names = append(names, other.Name)
	}
	if upstream.Fallback != "" && !slices.Contains(names, upstream.Fallback) {
		v.fail(path, "there is no upstream named %q%s", upstream.Fallback, suggest.Hint(upstream.Fallback, names))
		return
	}
	// Only the first of a cycle's members reports it.
	chain, later := []string{upstream.Name}, names[slices.Index(names, upstream.Name):]
	for next := upstream.Fallback; next != "" && slices.Contains(later, next) && len(chain) <= len(names); {
		if chain = append(chain, next); next == upstream.Name {
			v.fail(path, "the fallbacks form a cycle: %s", strings.Join(chain, ", "))
			return
		}
		next = v.Upstreams[slices.Index(names, next)].Fallback
	}
}

var (
	placeholder  = regexp.MustCompile(`[{$]\w+\}?`)
	callerValues = []string{"{tenant}", "{user}", "{roles}"}
)

func (v *checker) checkCallerHeaders(path string, upstream Upstream) {
	v.checkHeaders(path, upstream.CallerHeaders, upstream.ForwardToken)
	if len(upstream.CallerHeaders) > 0 && upstream.URL == "" {
		v.fail(path, "a program gets no headers; env takes {tenant} and {user}")
	}
	for name, template := range upstream.CallerHeaders {
		for fixed := range upstream.Headers {
			if strings.EqualFold(name, fixed) {
				v.fail(child(path, name), "headers sets this one too; choose one")
			}
		}
		for _, word := range placeholder.FindAllString(template, -1) {
			if !slices.Contains(callerValues, word) {
				v.fail(child(path, name), "unknown value %q; want %s", word, strings.Join(callerValues, ", "))
			}
		}
	}
}
