package main

import (
	"context"
	"errors"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/rs/zerolog"
	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/gate"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/upstreams/table"
)

func init() {
	commands["serve"] = command{
		usage:   "serve [--config FILE] [--listen ADDR] [--upstream DIALECT=URL]... [--mapping FILE]... [--data DIR] [--cluster NATS_URL] [--demo]",
		summary: "Run the proxy",
		setup: func(flags *pflag.FlagSet) func(streams, []string) error {
			var f serveFlags
			flags.StringVar(&f.config, "config", "", "YAML `FILE` of settings")
			flags.StringVar(&f.listen, "listen", "", "`ADDR` to serve on (default 127.0.0.1:8080)")
			flags.StringArrayVar(&f.upstreams, "upstream", nil, "an agent, as `DIALECT=URL`; the first is the default")
			flags.StringArrayVar(&f.mappings, "mapping", nil, "`FILE` with a mapping table")
			flags.StringVar(&f.data, "data", "", "`DIR` of the embedded store (default: the user's state folder)")
			flags.StringVar(&f.cluster, "cluster", "", "`NATS_URL` of a JetStream cluster, in place of the embedded store")
			return f.serve
		},
	}
}

type serveFlags struct {
	config, listen, data, cluster string
	upstreams, mappings           []string
}

func (f *serveFlags) load() (*config.Config, error) {
	cfg, err := config.Load(f.config)
	if err != nil {
		return nil, err
	}
	for flag, key := range map[*string]*string{&f.listen: &cfg.Listen, &f.data: &cfg.Data, &f.cluster: &cfg.Cluster.URL} {
		if *flag != "" {
			*key = *flag
		}
	}
	var added []config.Upstream
	for _, text := range f.upstreams {
		upstream, err := config.ParseUpstream(text)
		if err != nil {
			return nil, usageError{err}
		}
		added = append(added, upstream)
	}
	cfg.AddUpstreams(added...)
	cfg.Mappings = append(cfg.Mappings, f.mappings...)
	return cfg, errors.Join(cfg.Validate(), gate.CheckListen(cfg))
}

func (f *serveFlags) serve(env streams, args []string) error {
	if len(args) > 0 {
		return usagef("serve takes no argument, but got %q", args[0])
	}
	cfg, err := f.load()
	if err != nil {
		return err
	}
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	listener, err := net.Listen("tcp", cfg.Listen)
	if err != nil {
		return err
	}
	s, err := server.New(ctx, server.Options{Config: cfg, Dialects: dialects.All(), TableUpstream: table.New, Log: zerolog.New(env.err)})
	if err != nil {
		return err
	}
	served := make(chan error, 1)
	go func() { served <- s.Serve(listener) }()
	select {
	case err = <-served:
	case <-ctx.Done():
	}
	draining, cancel := context.WithTimeout(context.Background(), cfg.Timeouts.Drain)
	defer cancel()
	return errors.Join(err, s.Shutdown(draining))
}
