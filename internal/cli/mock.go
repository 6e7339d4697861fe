package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/server/telemetry"
	"github.com/dragoman/dragoman/internal/sim/mock"
	"github.com/dragoman/dragoman/internal/sim/scenario"
	"github.com/dragoman/dragoman/mapping"
)

func init() {
	commands["mock"] = command{
		usage:   "mock --dialect DIALECT [--listen ADDR] [--scenario NAME | --replay FILE [--from DIALECT]] [--pace N] [--origin URL]... [--mapping FILE]...",
		summary: "Run a simulated agent to build a client against",
		setup: func(flags *pflag.FlagSet) func(environment, []string) error {
			var f mockFlags
			flags.StringVar(&f.dialect, "dialect", "", "`DIALECT` that the agent speaks")
			flags.StringVar(&f.listen, "listen", "127.0.0.1:8081", "`ADDR` to serve on")
			flags.StringVar(&f.scenario, "scenario", "", "`NAME` to play, in place of the one that a word of each message picks: "+strings.Join(scenario.Names(), ", "))
			flags.StringVar(&f.replay, "replay", "", "`FILE` with a recorded run (SSE or JSONL) to play for each message")
			flags.StringVar(&f.from, "from", "", "`DIALECT` of the recording (default: the agent's)")
			flags.Float64Var(&f.pace, "pace", 1, "multiply every delay by `N`; 0 waits for nothing")
			flags.StringArrayVar(&f.origins, "origin", nil, "`URL` of a page that may call the agent, such as http://localhost:5173")
			flags.StringArrayVar(&f.mappings, "mapping", nil, "`FILE` with a mapping table")
			return f.mock
		},
	}
}

const (
	aguiPath    = "/chat/agui/stream"
	slowestPace = 1000
)

type mockFlags struct {
	dialect, listen, scenario, replay, from string
	pace                                    float64
	origins, mappings                       []string
}

func (f *mockFlags) check(args []string) error {
	switch {
	case len(args) > 0:
		return usagef("mock takes no argument, but got %q", args[0])
	case f.dialect == "":
		return usagef("mock needs --dialect")
	case f.scenario != "" && f.replay != "":
		return usagef("give --scenario or --replay, not both")
	case f.from != "" && f.replay == "":
		return usagef("--from goes with --replay")
	case f.scenario != "" && !slices.Contains(scenario.Names(), f.scenario):
		return usagef("unknown scenario %q%s", f.scenario, suggest.Hint(f.scenario, scenario.Names()))
	case f.pace >= 0 && f.pace <= slowestPace:
		return nil
	}
	return usagef("--pace is from 0 to %d, not %v", slowestPace, f.pace)
}

func (f *mockFlags) options(env environment) (o mock.Options, err error) {
	cfg := config.Default()
	cfg.Listen, cfg.CORS.Origins, cfg.Mappings = f.listen, f.origins, f.mappings
	if err := cfg.Validate(); err != nil {
		return o, usageError{err}
	}
	o.Scenario = scenario.Options{Name: f.scenario, Pace: f.pace}
	if o.Server, err = env.mockServer(f.dialect, cfg, telemetry.NewLogger(env.err, cfg.Log.Format)); err != nil || f.replay == "" {
		return o, err
	}
	tables, err := env.loadTables(f.mappings...)
	if err != nil {
		return o, err
	}
	from, err := env.findDialect(tables, cmp.Or(f.from, f.dialect), "read", (*mapping.Table).Decodes)
	if err != nil {
		return o, err
	}
	name, input, err := openInput(env, []string{f.replay})
	if err != nil {
		return o, err
	}
	defer input.Close()
	skipped := func(err error) { o.Server.Log.Warn().Str("file", name).Err(err).Msg("skipped a malformed frame") }
	o.RecordedIn = from.Name
	if o.Recording, err = scenario.ReadRecording(input, from.Decoder(tables.Table(from.Name)), skipped); err != nil {
		return o, fmt.Errorf("cannot replay %s as %s: %w", name, from.Name, err)
	}
	return o, nil
}

func (f *mockFlags) mock(env environment, args []string) error {
	if err := f.check(args); err != nil {
		return err
	}
	options, err := f.options(env)
	if err != nil {
		return err
	}
	signals := catchSignals()
	defer signals.release()
	setLogLevel(options.Server.Config)
	listener, err := listen(f.listen)
	if err != nil {
		return err
	}
	defer listener.Close()
	agent, err := mock.New(signals.stopping, options)
	if err != nil {
		return err
	}
	options.Server.Log.Info().Str("url", baseURL(options.Server.Config, listener)).Str("dialect", f.dialect).Msg("listening")
	return serveUntil(signals, agent, listener)
}

// serveUntil does not drain: a simulated run is not worth waiting for.
func serveUntil(signals *signals, agent *mock.Mock, listener net.Listener) (err error) {
	served := make(chan error, 1)
	go func() { served <- agent.Serve(listener) }()
	select {
	case err = <-served:
	case <-signals.stopping.Done():
	case <-signals.reload: // its terminal has closed
	}
	now, cancel := context.WithCancel(context.Background())
	cancel()
	return errors.Join(err, agent.Shutdown(now))
}

// mockServer mounts one dialect, by its own name or an upstream's such as kap.
func (p Program) mockServer(name string, cfg *config.Config, log zerolog.Logger) (server.Options, error) {
	options := p.ServerOptions(cfg, log)
	var served []string
	for _, dialect := range options.Dialects {
		if dialect.Mount == nil {
			continue
		}
		if _, alias := dialect.Upstreams[name]; alias || dialect.Name == name {
			options.Dialects = []plug.Dialect{dialect}
			if dialect.Name == "agui" {
				options.Dialects = append(options.Dialects, plug.Dialect{Mount: mountAnyPath})
			}
			return options, nil
		}
		served = append(served, dialect.Name)
	}
	return options, usagef("cannot mock the dialect %q; choose from %s", name, strings.Join(served, ", "))
}

// mountAnyPath takes an AG-UI run at whatever path a client was given, since the protocol fixes none.
func mountAnyPath(host *downstreams.Host) {
	for _, api := range host.APIs() {
		if at := slices.IndexFunc(api.Routes, func(r downstreams.Route) bool { return r.Path == aguiPath }); at >= 0 {
			api.Routes = api.Routes[at : at+1]
			api.Routes[0].Path = "/{path...}"
			host.Add(api)
		}
	}
}
