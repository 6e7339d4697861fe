// Package admission is what the routes of every dialect share: who is calling, whether a browser may, per-user limits and
// the reading of JSON bodies. It turns requests down with a *Refusal, which each dialect renders in its own shape.
//
// A route calls Identify first, or Browser if it is public. All methods are safe for concurrent use, and nothing that
// they return points into Fiber's buffers.
package admission

import (
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/admission/auth"
	"github.com/dragoman/dragoman/internal/config"
)

// Controller admits requests. Its counts of streams, starts and failed logins survive a reload.
type Controller struct {
	log      zerolog.Logger
	listen   string
	policy   atomic.Pointer[policy]
	users    *users
	logins   *auth.Throttle
	draining chan struct{}
	drain    sync.Once
}

// policy is one configuration, ready for use and never changed.
type policy struct {
	auth    *auth.Authenticator // nil when everyone is anonymous
	limits  config.Limits
	origins map[string]bool
	hosts   []string
	proxies []netip.Prefix
}

// New returns a Controller for a configuration. It contacts no one and starts no goroutine.
func New(cfg *config.Config, log zerolog.Logger) (*Controller, error) {
	a := &Controller{log: log, listen: cfg.Listen, users: newUsers(), logins: auth.NewThrottle(), draining: make(chan struct{})}
	p, err := a.compile(cfg, nil)
	if err != nil {
		return nil, err
	}
	a.policy.Store(p)
	return a, nil
}

// Reload switches to a new configuration in one step, or returns an error and changes nothing. It refuses to remove
// all credentials from a server that listens beyond loopback.
func (a *Controller) Reload(cfg *config.Config) error {
	previous := a.policy.Load().auth
	if previous != nil {
		// A reload does not move the listener, whatever the new file says.
		if err := checkListen(a.listen, cfg.Auth); err != nil {
			return err
		}
	}
	p, err := a.compile(cfg, previous)
	if err != nil {
		return err
	}
	a.policy.Store(p)
	return nil
}

func (a *Controller) compile(cfg *config.Config, previous *auth.Authenticator) (*policy, error) {
	p := &policy{limits: cfg.Limits, origins: map[string]bool{}}
	for _, text := range cfg.CORS.Origins {
		origin, err := config.ParseOrigin(text)
		if err != nil {
			return nil, fmt.Errorf("cors.origins: %w", err)
		}
		p.origins[origin] = true
	}
	for _, text := range cfg.TrustedProxies {
		proxy, err := config.ParseRange(text)
		if err != nil {
			return nil, fmt.Errorf("trusted_proxies: %w", err)
		}
		p.proxies = append(p.proxies, proxy)
	}
	for _, host := range cfg.Hosts {
		p.hosts = append(p.hosts, hostName(host))
	}
	var err error
	if cfg.Auth.Enabled() {
		p.auth, err = auth.New(cfg.Auth, previous, a.log)
	}
	return p, err
}

// Limits returns the limits in force.
func (a *Controller) Limits() config.Limits { return a.policy.Load().limits }

// AuthEnabled reports whether callers must present a credential.
func (a *Controller) AuthEnabled() bool { return a.policy.Load().auth != nil }

// Drain makes AllowStart refuse from now on.
func (a *Controller) Drain() { a.drain.Do(func() { close(a.draining) }) }

// DrainStarted returns a channel that Drain closes.
func (a *Controller) DrainStarted() <-chan struct{} { return a.draining }

// Draining reports whether Drain was called.
func (a *Controller) Draining() bool {
	select {
	case <-a.draining:
		return true
	default:
		return false
	}
}

// CheckListen refuses to expose a server that has no auth, unless the configuration says that this is meant.
func CheckListen(cfg *config.Config) error { return checkListen(cfg.Listen, cfg.Auth) }

func checkListen(address string, settings config.Auth) error {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return fmt.Errorf("listen: %w", err)
	}
	ip, _ := netip.ParseAddr(host)
	if settings.Enabled() || settings.AllowAnonymous || ip.IsLoopback() || strings.EqualFold(host, "localhost") {
		return nil
	}
	return fmt.Errorf("refusing to serve %s with no auth, because anyone who can reach it could use your agents: "+
		"configure auth, listen on 127.0.0.1, or set auth.allow_anonymous (DRAGOMAN_AUTH_ALLOW_ANONYMOUS=true)", address)
}
