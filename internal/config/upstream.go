package config

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"
)

// Upstream is an agent backend.
type Upstream struct {
	Name         string            `yaml:"name" doc:"What clients call it; left out, its dialect."`
	Dialect      string            `yaml:"dialect" is:"required" doc:"agui, kap, hermes, koder, koder+ws, koder+grpc, kdcube, kdcube+socketio, openai, anthropic, a2a, acp, a built-in table such as langgraph, or the name of your own."`
	URL          string            `yaml:"url" doc:"The endpoint (agui, kap, tables) or the base URL (the others). Only acp has none."`
	Description  string            `yaml:"description" doc:"What the agent does, for its A2A card, which needs no credential to read."`
	Skills       []Skill           `yaml:"skills" doc:"What it is good at, for the same card."`
	Password     string            `yaml:"password" doc:"The password of a Hermes server."`
	Headers      map[string]string `yaml:"headers" doc:"Headers sent with every request."`
	ForwardToken bool              `yaml:"forward_token" doc:"Pass the caller's bearer token on."`
	Steer        string            `yaml:"steer" enum:"leftover,reprompt,refuse" doc:"What becomes of a steer that the upstream cannot take; left out, leftover."`
	Model        string            `yaml:"model" doc:"The model or agent to ask for when the client names none."`
	Models       []string          `yaml:"models" doc:"Others that a client may name in place of model, for an agent that a table defines."`
	TLS          ClientTLS         `yaml:"tls" doc:"TLS towards the upstream."`
	Koder        KoderPaths        `yaml:"koder" doc:"Paths of a Koder upstream that differ from the usual ones."`
	KDCube       KDCube            `yaml:"kdcube" doc:"Where turns go in a KDCube upstream."`

	Allow         Allow             `yaml:"allow" doc:"Who may use it; left out, everyone."`
	Fallback      string            `yaml:"fallback" doc:"The upstream that takes a turn which this one certainly never received."`
	Probe         Probe             `yaml:"probe" doc:"A request that tells its health between turns."`
	Prices        Prices            `yaml:"prices" doc:"What its tokens cost, where it reports no cost itself."`
	CallerHeaders map[string]string `yaml:"caller_headers" doc:"Headers that tell it who is calling. {tenant}, {user} and {roles} are filled in."`

	Command      []string          `yaml:"command" doc:"The program of an acp agent, and its arguments."`
	Cwd          string            `yaml:"cwd" is:"path" doc:"The folder that the program works in. {tenant} and {user} are filled in."`
	Env          map[string]string `yaml:"env" doc:"The program's variables, beside PATH and HOME. {tenant} and {user} are filled in."`
	MaxProcesses int               `yaml:"max_processes" doc:"How many users' programs may run at once on a replica; left out, 32."`
	IdleTimeout  time.Duration     `yaml:"idle_timeout" doc:"How long a program runs without a turn; left out, 10m."`

	// Source says where the dialect was named, to lead an error about it: FILE:LINE, a variable or --upstream.
	Source string `yaml:"-"`
}

// Skill is an entry of an agent's card.
type Skill struct {
	ID          string   `yaml:"id" is:"required" doc:"A word for programs."`
	Name        string   `yaml:"name" doc:"Left out, the id."`
	Description string   `yaml:"description" doc:"Left out, the name."`
	Tags        []string `yaml:"tags" doc:"Keywords; left out, the id."`
	Examples    []string `yaml:"examples" doc:"Messages that call for it."`
}

// KoderPaths are empty where the upstream uses the usual path. :id stands for the run's id.
type KoderPaths struct {
	Create      string `yaml:"create" doc:"Starts a run."`
	Stream      string `yaml:"stream" doc:"Streams the run :id."`
	Status      string `yaml:"status" doc:"Describes the run :id."`
	Cancel      string `yaml:"cancel" doc:"Cancels the run :id."`
	Pause       string `yaml:"pause" doc:"Pauses the run :id."`
	Resume      string `yaml:"resume" doc:"Resumes the run :id."`
	Redirect    string `yaml:"redirect" doc:"Steers the run :id."`
	ApprovePlan string `yaml:"approve_plan" doc:"Answers the plan of the run :id."`
}

// KDCube addresses a bundle of a KDCube upstream.
type KDCube struct {
	Tenant  string `yaml:"tenant" doc:"The upstream's tenant."`
	Project string `yaml:"project" doc:"The upstream's project."`
	Bundle  string `yaml:"bundle" doc:"The bundle to ask for when the client names none."`
}

// ParseUpstream reads DIALECT=URL or DIALECT:MODEL=URL. The upstream is named after its dialect.
func ParseUpstream(text string) (Upstream, error) {
	dialect, address, found := strings.Cut(strings.TrimSpace(text), "=")
	dialect, model, named := strings.Cut(dialect, ":")
	if !found || dialect == "" || strings.Contains(dialect, "/") || named && (model == "" || model[0] == '/') {
		return Upstream{}, errors.New("want DIALECT=URL, such as hermes=http://127.0.0.1:8787")
	}
	if err := checkURL(address, upstreamSchemes...); err != nil {
		return Upstream{}, fmt.Errorf("%s: %w", dialect, err)
	}
	return Upstream{Name: dialect, Dialect: dialect, URL: address, Model: model, Source: "--upstream"}, nil
}

// AddUpstreams puts upstreams ahead of the configured ones, so that the first becomes the default. A name that is
// taken gets a number: hermes, hermes-2.
func (c *Config) AddUpstreams(added ...Upstream) {
	for i, upstream := range added {
		upstream.Name = c.freeName(upstream.Name)
		c.Upstreams = slices.Insert(c.Upstreams, i, upstream)
	}
	for key := range c.sources {
		// The indexes have moved; each upstream's Source still places it.
		if len(added) > 0 && strings.HasPrefix(key, "upstreams") {
			delete(c.sources, key)
		}
	}
}

func (c *Config) freeName(wanted string) string {
	name := wanted
	for n := 2; slices.ContainsFunc(c.Upstreams, func(u Upstream) bool { return u.Name == name }); n++ {
		name = fmt.Sprintf("%s-%d", wanted, n)
	}
	return name
}

var upstreamSchemes = []string{"http", "https", "ws", "wss", "grpc", "grpcs"}

// checkURL never repeats the URL, which may hold a secret.
func checkURL(text string, schemes ...string) error {
	scheme, _, found := strings.Cut(text, "://")
	if !found {
		return fmt.Errorf("the URL must start with %s:// or %s://", schemes[0], schemes[1])
	}
	parsed, err := url.Parse(text)
	switch {
	case err != nil:
		return errors.New("the URL is malformed: check its port, spaces and % signs")
	case !slices.Contains(schemes, parsed.Scheme):
		return fmt.Errorf("unknown URL scheme %q; want %s", scheme, strings.Join(schemes, ", "))
	case parsed.Hostname() == "":
		return errors.New("the URL has no host")
	}
	return nil
}
