// Package config reads dragoman's settings from a YAML file and from DRAGOMAN_* variables.
//
// The structs are the one description of the file. Their tags drive reading, checking and the JSON Schema:
// yaml is the key, doc its meaning, enum the allowed values, and is lists traits (required, nonempty, positive, path).
package config

import "time"

// Config is the whole file. Treat it as read-only once it is in use.
type Config struct {
	Listen         string     `yaml:"listen" is:"required" doc:"Address to serve on, as HOST:PORT."`
	Data           string     `yaml:"data" is:"path" doc:"Folder of the embedded store."`
	Mappings       []string   `yaml:"mappings" is:"path" doc:"Files of mapping tables."`
	Upstreams      []Upstream `yaml:"upstreams" doc:"Agent backends. The first is the default."`
	Routing        Routing    `yaml:"routing" doc:"How a request finds its upstream."`
	Auth           Auth       `yaml:"auth" doc:"Who may come in. With no tokens, passwords or jwt, everyone is one anonymous user."`
	TLS            ServerTLS  `yaml:"tls" doc:"Serve HTTPS."`
	Cluster        Cluster    `yaml:"cluster" doc:"An existing NATS cluster, through which replicas talk. Without storage.url, its JetStream holds the history."`
	Storage        Storage    `yaml:"storage" doc:"The store."`
	CORS           CORS       `yaml:"cors" doc:"Pages on other origins."`
	Hosts          []string   `yaml:"hosts" doc:"Host names served without auth, besides localhost and IP addresses. *.example.com and * are patterns."`
	PublicURL      string     `yaml:"public_url" doc:"The URL under which clients reach the proxy, for A2A cards; left out, the one that each request was sent to."`
	TrustedProxies []string   `yaml:"trusted_proxies" doc:"Addresses or CIDR ranges whose X-Forwarded-For names the client of a login, and whose X-Forwarded-Proto and -Host name the URL in an A2A card."`
	Shaping        []string   `yaml:"shaping" enum:"agui,hermes,kdcube,koder,openai,vercel" doc:"Dialects whose streams are shaped by default."`
	Retention      Retention  `yaml:"retention" doc:"How long finished runs are kept."`
	Timeouts       Timeouts   `yaml:"timeouts" doc:"How long dragoman waits."`
	Limits         Limits     `yaml:"limits" doc:"Sizes, counts and rates."`
	Log            Log        `yaml:"log" doc:"Logging."`
	Tracing        Tracing    `yaml:"tracing" doc:"OpenTelemetry traces."`

	// sources says where each key that was set came from, by its path, such as upstreams[0].url.
	sources map[string]string
}

// Auth lists the credentials that are accepted.
type Auth struct {
	Tokens         []Token    `yaml:"tokens" doc:"Static bearer tokens. Each also works as a Hermes password."`
	Passwords      []Password `yaml:"passwords" doc:"Passwords for the Hermes login."`
	JWT            JWT        `yaml:"jwt" doc:"Bearer tokens signed by an identity provider."`
	CookieSecret   string     `yaml:"cookie_secret" doc:"Mixed into the signature of login cookies. Changing it logs everyone out."`
	AllowAnonymous bool       `yaml:"allow_anonymous" doc:"Listen beyond loopback although no credentials are configured."`
}

// Enabled reports whether callers must present a credential.
func (a Auth) Enabled() bool {
	return len(a.Tokens) > 0 || len(a.Passwords) > 0 || a.JWT.Enabled()
}

// Token is a static bearer token.
type Token struct {
	Token   string   `yaml:"token" is:"required" doc:"The secret."`
	Tenant  string   `yaml:"tenant" doc:"The holder's tenant; left out, the tenant named default."`
	User    string   `yaml:"user" is:"required" doc:"The holder."`
	Tenants []string `yaml:"tenants" doc:"Other tenants that the holder may ask for; * is any."`
	Roles   []string `yaml:"roles" doc:"The holder's roles, which upstreams may ask for. operator opens the admin routes."`
}

// Password is accepted by the Hermes login only.
type Password struct {
	Password string   `yaml:"password" is:"required" doc:"The secret."`
	Tenant   string   `yaml:"tenant" doc:"The holder's tenant; left out, the tenant named default."`
	User     string   `yaml:"user" is:"required" doc:"The holder."`
	Roles    []string `yaml:"roles" doc:"The holder's roles, which upstreams may ask for. operator opens the admin routes."`
}

// JWT describes an identity provider.
type JWT struct {
	Issuer       string        `yaml:"issuer" doc:"The iss claim, and the base of OIDC discovery."`
	JWKSURL      string        `yaml:"jwks_url" doc:"Where the keys are; left out, discovery finds them."`
	Audience     []string      `yaml:"audience" doc:"The aud claim must hold one of these."`
	IDAudience   []string      `yaml:"id_audience" doc:"The same for ID tokens; left out, audience."`
	Algorithms   []string      `yaml:"algorithms" enum:"RS256,RS384,RS512,PS256,PS384,PS512,ES256,ES384,ES512,EdDSA" doc:"Accepted signature algorithms."`
	UserClaim    string        `yaml:"user_claim" is:"required" doc:"The claim that names the user. Dots reach into objects."`
	TenantClaim  string        `yaml:"tenant_claim" doc:"The claim that names the tenant; left out, all users are in the tenant named default."`
	TenantsClaim string        `yaml:"tenants_claim" doc:"The claim that lists other tenants that the user may ask for."`
	RolesClaim   string        `yaml:"roles_claim" doc:"The claim that lists the user's roles, such as groups or realm_access.roles."`
	Leeway       time.Duration `yaml:"leeway" doc:"Allowed difference between clocks."`
	TLS          ClientTLS     `yaml:"tls" doc:"TLS towards the identity provider."`
}

// Enabled reports whether an identity provider is configured.
func (j JWT) Enabled() bool { return j.Issuer != "" || j.JWKSURL != "" }

// Cluster is the connection to NATS.
type Cluster struct {
	URL         string    `yaml:"url" doc:"NATS URLs, separated by commas."`
	Credentials string    `yaml:"credentials" is:"path" doc:"A NATS .creds file."`
	User        string    `yaml:"user" doc:"NATS user."`
	Password    string    `yaml:"password" doc:"That user's password."`
	Token       string    `yaml:"token" doc:"NATS token."`
	TLS         ClientTLS `yaml:"tls" doc:"TLS towards NATS."`
	Replicas    int       `yaml:"replicas" doc:"Copies that JetStream keeps, up to 5; 0 means 3, or 1 on a lone server."`
	Name        string    `yaml:"name" is:"required" doc:"Keeps deployments that share a NATS cluster or a database apart."`
}

// Storage tunes the store.
type Storage struct {
	URL          string        `yaml:"url" doc:"A postgres:// URL of a database for the history, in place of the embedded store."`
	SyncInterval time.Duration `yaml:"sync_interval" is:"positive" doc:"How often the embedded store is flushed to disk."`
	MaxSize      Size          `yaml:"max_size" doc:"The size at which the store refuses new turns; 0 leaves it to the disk."`
}

// CORS lists the pages that may call dragoman from another origin.
type CORS struct {
	Origins []string `yaml:"origins" doc:"Origins such as https://app.example.com."`
}

// Retention says how long finished runs are kept.
type Retention struct {
	Completed time.Duration              `yaml:"completed" is:"positive" doc:"Runs that finished."`
	Failed    time.Duration              `yaml:"failed" is:"positive" doc:"Runs that failed or were cancelled."`
	Tenants   map[string]TenantRetention `yaml:"tenants" doc:"Other periods, by tenant."`
}

// TenantRetention overrides the periods that are not zero.
type TenantRetention struct {
	Completed time.Duration `yaml:"completed" doc:"Runs that finished."`
	Failed    time.Duration `yaml:"failed" doc:"Runs that failed or were cancelled."`
}

// For returns the periods that apply to a tenant.
func (r Retention) For(tenant string) (completed, failed time.Duration) {
	completed, failed = r.Completed, r.Failed
	own := r.Tenants[tenant]
	if own.Completed > 0 {
		completed = own.Completed
	}
	if own.Failed > 0 {
		failed = own.Failed
	}
	return completed, failed
}

// Log configures logging.
type Log struct {
	Level  string `yaml:"level" is:"required" enum:"debug,info,warn,error" doc:"The least level that is written."`
	Format string `yaml:"format" is:"required" enum:"auto,console,json" doc:"auto is console on a terminal and json elsewhere."`
}

// Tracing is off while Endpoint is empty.
type Tracing struct {
	Endpoint    string  `yaml:"endpoint" doc:"URL of an OTLP collector; left out, tracing is off."`
	SampleRatio float64 `yaml:"sample_ratio" doc:"Share of new traces that are recorded, from 0 to 1."`
}
