package cli

import (
	"context"
	"errors"
	"net"
	"os"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/server/telemetry"
)

func init() {
	commands["serve"] = command{
		usage:   "serve [--config FILE] [--listen ADDR] [--upstream DIALECT=URL]... [--mapping FILE]... [--data DIR] [--cluster NATS_URL] [--database POSTGRES_URL] [--origin URL]... [--demo]",
		summary: "Run the proxy",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			var f serveFlags
			flags.StringVar(&f.config, "config", os.Getenv("DRAGOMAN_CONFIG"), "YAML `FILE` of settings")
			flags.StringVar(&f.listen, "listen", "", "`ADDR` to serve on (default 127.0.0.1:8080)")
			flags.StringArrayVar(&f.upstreams, "upstream", nil, "an agent, as `DIALECT=URL`; the first is the default")
			flags.StringArrayVar(&f.mappings, "mapping", nil, "`FILE` with a mapping table")
			flags.StringVar(&f.data, "data", "", "`DIR` of the embedded store (default: the user's state folder)")
			flags.StringVar(&f.cluster, "cluster", "", "`NATS_URL` through which replicas talk; without --database, its JetStream holds the history")
			flags.StringVar(&f.database, "database", "", "`POSTGRES_URL` of a database for the history, in place of the embedded store")
			flags.StringArrayVar(&f.origins, "origin", nil, "`URL` of a page on another origin that may call the proxy, such as http://localhost:5173")
			flags.BoolVar(&f.demo, "demo", false, "add simulated agents")
			return f.serve
		},
	}
}

type serveFlags struct {
	config, listen, data, cluster, database string
	upstreams, mappings, origins            []string
	demo                                    bool
}

// load reads the file and the variables, and lays the flags over them.
func (f *serveFlags) load() (*config.Config, error) {
	var added []config.Upstream
	for _, text := range f.upstreams {
		upstream, err := config.ParseUpstream(text)
		if err != nil {
			return nil, usagef("--upstream: %w", err)
		}
		added = append(added, upstream)
	}
	for _, origin := range f.origins {
		if _, err := config.ParseOrigin(origin); err != nil {
			return nil, usagef("--origin: %w", err)
		}
	}
	cfg, err := config.Load(f.config)
	if err != nil {
		return nil, err
	}
	for flag, key := range map[*string]*string{&f.listen: &cfg.Listen, &f.data: &cfg.Data, &f.cluster: &cfg.Cluster.URL, &f.database: &cfg.Storage.URL} {
		if *flag != "" {
			*key = *flag
		}
	}
	cfg.AddUpstreams(added...)
	cfg.CORS.Origins = append(cfg.CORS.Origins, f.origins...)
	cfg.Mappings = append(cfg.Mappings, f.mappings...)
	if err := cfg.Validate(); err != nil {
		return nil, usageError{err} // Load has passed everything but the flags
	}
	if len(cfg.Upstreams) == 0 && !f.demo {
		return nil, usagef("there is no agent to talk to: name one with --upstream DIALECT=URL or under upstreams in --config FILE, or try --demo")
	}
	return cfg, admission.CheckListen(cfg)
}

func (f *serveFlags) serve(env environment, args []string) (err error) {
	if len(args) > 0 {
		return usagef("serve takes no argument, but got %q", args[0])
	}
	signals := catchSignals()
	defer signals.release()
	cfg, err := f.load()
	if err != nil {
		return err
	}
	p := &proxy{flags: f, log: telemetry.NewLogger(env.err, cfg.Log.Format)}
	setLogLevel(cfg)
	listener, err := f.bind(cfg)
	if err != nil {
		return err
	}
	defer listener.Close()
	if f.demo {
		if p.demo, err = startDemo(signals.stopping, f.data == "" && cfg.Source("data") == ""); err != nil {
			return err
		}
		defer func() { err = errors.Join(err, p.demo.stop()) }()
		p.demo.addTo(cfg)
	}
	if p.Server, err = server.New(signals.stopping, env.ServerOptions(cfg, p.log)); err != nil {
		return f.blame(err)
	}
	p.announce(cfg, listener, env.build().version)
	if f.demo {
		printDemoHints(env.out, cfg, baseURL(cfg, listener))
	}
	return p.run(listener, signals)
}

// blame makes a usage error of an unknown dialect in --upstream, which shows only once the tables are loaded.
func (f *serveFlags) blame(err error) error {
	unknown, ok := errors.AsType[*server.DialectError](err)
	if ok && slices.ContainsFunc(f.upstreams, func(flag string) bool { return strings.HasPrefix(flag, unknown.Dialect+"=") }) {
		return usageError{err}
	}
	return err
}

// bind lets a demo that was given no address make way for whatever has the default port.
func (f *serveFlags) bind(cfg *config.Config) (net.Listener, error) {
	listener, err := listen(cfg.Listen)
	if err != nil && f.demo && f.listen == "" && cfg.Source("listen") == "" {
		return listen("127.0.0.1:0")
	}
	return listener, err
}

func setLogLevel(cfg *config.Config) {
	if level, err := zerolog.ParseLevel(cfg.Log.Level); err == nil {
		zerolog.SetGlobalLevel(level)
	}
}

// proxy is a server with what its process adds: reload and drain.
type proxy struct {
	*server.Server
	flags *serveFlags
	demo  *demo // nil without --demo
	log   zerolog.Logger
}

func (p *proxy) announce(cfg *config.Config, listener net.Listener, version string) {
	store := cfg.Data
	if cfg.Storage.URL != "" { // a URL may hold a password
		store = "PostgreSQL"
	} else if cfg.Cluster.URL != "" {
		store = "NATS cluster"
	}
	p.log.Info().Str("url", baseURL(cfg, listener)).Strs("upstreams", upstreamNames(cfg)).Str("store", store).
		Bool("auth", cfg.Auth.Enabled()).Str("version", version).Msg("listening")
}

func upstreamNames(cfg *config.Config) (names []string) {
	for _, upstream := range cfg.Upstreams {
		names = append(names, upstream.Name)
	}
	return names
}

func (p *proxy) run(listener net.Listener, signals *signals) error {
	served := make(chan error, 1)
	go func() { served <- p.Serve(listener) }()
	for {
		select {
		case <-signals.reload:
			p.reload()
		case err := <-served:
			p.drain(signals.hurrying)
			return err
		case <-signals.stopping.Done():
			p.drain(signals.hurrying)
			return <-served
		}
	}
}

func (p *proxy) reload() {
	cfg, err := p.flags.load()
	if err == nil {
		if p.demo != nil {
			p.demo.addTo(cfg)
		}
		err = p.Reload(cfg)
	}
	if err != nil {
		p.log.Error().Err(err).Msg("cannot reload; the old configuration stays")
		return
	}
	setLogLevel(cfg)
	if keys := p.NeedRestart(cfg); len(keys) > 0 {
		p.log.Warn().Strs("keys", keys).Msg("these changes need a restart")
	}
	p.log.Info().Strs("upstreams", upstreamNames(cfg)).Msg("reloaded")
}

func (p *proxy) drain(hurrying context.Context) {
	limit := p.Config().Timeouts.Drain
	p.Drain() // before the log says so
	p.log.Info().Int("runs", p.Host().Engine.Stats().Runs).Stringer("limit", limit).Msg("draining; signal again to stop at once")
	draining, cancel := context.WithTimeout(hurrying, limit)
	defer cancel()
	if err := p.Shutdown(draining); err != nil {
		p.log.Warn().Err(err).Msg("something did not close in good order")
	}
	p.log.Info().Msg("stopped")
}
