package server

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/plug"
	"github.com/dragoman/dragoman/internal/remote"
	"github.com/dragoman/dragoman/internal/suggest"
	"github.com/dragoman/dragoman/mapping"
)

// settings compiles the tables and makes the upstreams that a configuration names.
func (s *Server) settings(cfg *config.Config) (core.Settings, error) {
	tables, err := mapping.Load(cfg.Mappings...)
	if err != nil {
		return core.Settings{}, err
	}
	limits, timeouts := cfg.Limits, cfg.Timeouts
	settings := core.Settings{
		Pin: tables, Abandon: timeouts.Abandon, Question: timeouts.Question, Silence: timeouts.Silence, Busy: timeouts.Busy,
		RunSize: int64(limits.RunSize), Attachments: limits.Attachments, AttachmentSize: int(limits.AttachmentSize),
		Followups: limits.Followups, Runs: limits.Runs, RunsPerUser: limits.RunsPerUser,
		BreakerFailures: limits.Breaker.Failures, BreakerCooldown: limits.Breaker.Cooldown,
		Retention:       core.Retention{Completed: cfg.Retention.Completed, Failed: cfg.Retention.Failed},
		TenantRetention: map[string]core.Retention{},
	}
	for tenant, periods := range cfg.Retention.Tenants {
		settings.TenantRetention[tenant] = core.Retention(periods)
	}
	var problems []error
	for _, upstream := range cfg.Upstreams {
		route, err := s.route(cfg, upstream, tables)
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", upstream.Source, err))
		}
		settings.Routes = append(settings.Routes, route)
	}
	settings.Routes = append(settings.Routes, s.options.Routes...)
	return settings, errors.Join(problems...)
}

type upstreamKind struct {
	table string
	new   plug.NewUpstream
}

func (s *Server) upstreamKinds(tables *mapping.Set) map[string]upstreamKind {
	kinds := map[string]upstreamKind{}
	for _, name := range tables.Dialects() {
		if !tables.Table(name).IsBuiltIn() && s.options.TableUpstream != nil {
			kinds[name] = upstreamKind{name, s.options.TableUpstream}
		}
	}
	for _, dialect := range s.options.Dialects {
		for name, newUpstream := range dialect.Upstreams {
			kinds[name] = upstreamKind{dialect.Name, newUpstream}
		}
	}
	return kinds
}

func (s *Server) route(cfg *config.Config, upstream config.Upstream, tables *mapping.Set) (core.Route, error) {
	kinds := s.upstreamKinds(tables)
	kind, known := kinds[upstream.Dialect]
	if !known {
		nearest := suggest.Nearest(upstream.Dialect, slices.Sorted(maps.Keys(kinds)))
		return core.Route{}, fmt.Errorf("unknown upstream dialect %q; did you mean %q?", upstream.Dialect, nearest)
	}
	clientTLS, err := upstream.TLS.Build()
	if err != nil {
		return core.Route{}, err
	}
	client, err := remote.New(remote.Options{
		URL: upstream.URL, Headers: upstream.Headers, ForwardToken: upstream.ForwardToken, TLS: clientTLS, EventSize: int(cfg.Limits.EventSize),
	})
	if err != nil {
		return core.Route{}, err
	}
	agent, err := kind.new(plug.UpstreamOptions{
		Config: upstream, Client: client, Table: tables.Table(kind.table), Reconnect: cfg.Timeouts.Reconnect,
		Log: s.options.Log.With().Str("upstream", upstream.Name).Logger(),
	})
	if closer, ok := agent.(io.Closer); ok && err == nil {
		s.mu.Lock()
		s.upstreams = append(s.upstreams, closer)
		s.mu.Unlock()
	}
	return core.Route{Name: upstream.Name, Dialect: kind.table, Upstream: agent, Steer: core.SteerPolicy(upstream.Steer)}, err
}

// Check reports what would keep a configuration from being served, and opens nothing.
func Check(o Options) error {
	s := &Server{options: o}
	_, err := s.settings(o.Config)
	_, tlsErr := o.Config.TLS.Build()
	for _, upstream := range s.upstreams {
		_ = upstream.Close() // it was never used
	}
	return errors.Join(err, tlsErr)
}
