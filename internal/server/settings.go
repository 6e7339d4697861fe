package server

import (
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/base/suggest"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/transport/remote"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

// DialectError reports an upstream whose dialect is neither built in nor defined by a table.
type DialectError struct {
	Dialect string
	known   []string
}

func (e *DialectError) Error() string {
	return fmt.Sprintf("unknown upstream dialect %q%s", e.Dialect, suggest.Hint(e.Dialect, e.known))
}

// settings compiles the tables and makes the upstreams that a configuration names.
func (o *Options) settings(cfg *config.Config) (core.Settings, error) {
	tables, err := o.loadTables(cfg)
	if err != nil {
		return core.Settings{}, err
	}
	for _, warning := range o.warnings(cfg, tables) {
		o.Log.Warn().Msg(warning.Error())
	}
	limits, timeouts := cfg.Limits, cfg.Timeouts
	settings := core.Settings{
		Pin: tables, Secrets: cfg.Secrets(), Strict: cfg.Routing.Strict, Policies: map[string]core.Policy{},
		Abandon: timeouts.Abandon, Question: timeouts.Question, Silence: timeouts.Silence, Busy: timeouts.Busy, Start: timeouts.Start,
		RunSize: int64(limits.RunSize), Attachments: limits.Attachments, AttachmentSize: int(limits.AttachmentSize),
		Followups: limits.Followups, Runs: limits.Runs, RunsPerUser: limits.RunsPerUser,
		SessionsPerUser: limits.SessionsPerUser, UploadsPerUser: int64(limits.UploadsPerUser), TokensPerDay: int64(limits.TokensPerDay),
		BreakerFailures: limits.Breaker.Failures, BreakerCooldown: limits.Breaker.Cooldown,
		Retention:       core.Retention{Completed: cfg.Retention.Completed, Failed: cfg.Retention.Failed},
		TenantRetention: map[string]core.Retention{},
	}
	for tenant, periods := range cfg.Retention.Tenants {
		settings.TenantRetention[tenant] = core.Retention(periods)
	}
	var problems []error
	for _, upstream := range cfg.Upstreams {
		route, err := o.route(cfg, upstream, tables)
		if err == nil {
			settings.Policies[upstream.Name], err = policyOf(upstream)
		}
		if err != nil {
			problems = append(problems, fmt.Errorf("%s: %w", upstream.Source, err))
			continue
		}
		settings.Routes = append(settings.Routes, route)
	}
	settings.Routes = append(settings.Routes, o.Routes...)
	return settings, errors.Join(problems...)
}

// loadTables blames a missing file on the line that names it.
func (o *Options) loadTables(cfg *config.Config) (*mapping.Set, error) {
	var missing []error
	for i, file := range cfg.Mappings {
		missing = append(missing, atKey(cfg, fmt.Sprintf("mappings[%d]", i), checkExists(file)))
	}
	if err := errors.Join(missing...); err != nil {
		return nil, err
	}
	return LoadTables(o.Dialects, cfg.Mappings...)
}

// LoadTables compiles the built-in tables, those that come with dialects, and those in some files.
func LoadTables(dialects []plug.Dialect, files ...string) (*mapping.Set, error) {
	var texts []mapping.Text
	for _, dialect := range dialects {
		if dialect.Table != "" {
			texts = append(texts, mapping.Text{Name: dialect.Name + ".yaml", YAML: dialect.Table})
		}
	}
	return mapping.LoadWith(texts, files...)
}

type upstreamKind struct {
	table string
	new   upstreams.Factory
}

func (o *Options) upstreamKinds(tables *mapping.Set) map[string]upstreamKind {
	kinds := map[string]upstreamKind{}
	for _, name := range tables.Dialects() {
		if table := tables.Table(name); (!table.IsBuiltIn() || table.HasRequest()) && o.TableUpstream != nil {
			kinds[name] = upstreamKind{name, o.TableUpstream}
		}
	}
	for _, dialect := range o.Dialects {
		for name, newUpstream := range dialect.Upstreams {
			if !tables.Table(name).Displaces() {
				kinds[name] = upstreamKind{dialect.Name, newUpstream}
			}
		}
	}
	return kinds
}

func (o *Options) route(cfg *config.Config, upstream config.Upstream, tables *mapping.Set) (core.Route, error) {
	kinds := o.upstreamKinds(tables)
	kind, known := kinds[upstream.Dialect]
	if !known {
		return core.Route{}, &DialectError{upstream.Dialect, slices.Sorted(maps.Keys(kinds))}
	}
	clientTLS, err := upstream.TLS.Build()
	if err != nil {
		return core.Route{}, fmt.Errorf("tls of the upstream %q: %w", upstream.Name, err)
	}
	route := core.Route{Name: upstream.Name, Dialect: kind.table, Steer: core.SteerPolicy(upstream.Steer), NoTokens: !upstream.ForwardToken}
	options := upstreams.Options{
		Config: upstream, Table: tables.Table(kind.table), EventSize: int(cfg.Limits.EventSize),
		Reconnect: cfg.Timeouts.Reconnect, Patience: cfg.Timeouts.Start, Log: o.Log.With().Str("upstream", upstream.Name).Logger(),
	}
	if len(upstream.Command) == 0 {
		options.Client, err = remote.New(remote.Options{
			URL: upstream.URL, Headers: upstream.Headers, CallerHeaders: upstream.CallerHeaders,
			ForwardToken: upstream.ForwardToken, TLS: clientTLS, EventSize: options.EventSize,
		})
		if err != nil {
			return core.Route{}, err
		}
		route.Host, route.Files = options.Client.URL().Hostname(), options.Client
	} else if options.Table.Displaces() {
		return core.Route{}, fmt.Errorf("the table %s is one of your own, so the upstream %q needs a url", kind.table, upstream.Name)
	}
	route.Upstream, err = kind.new(options)
	return route, err
}

// closers picks the upstreams that settings made and that hold something.
func (o *Options) closers(settings core.Settings) (all []io.Closer) {
	for _, route := range settings.Routes[:max(0, len(settings.Routes)-len(o.Routes))] {
		if closer, ok := route.Upstream.(io.Closer); ok {
			all = append(all, closer)
		}
		if client, ok := route.Files.(*remote.Client); ok {
			all = append(all, client)
		}
	}
	return all
}

func closeAll(closers []io.Closer) error {
	var errs []error
	for _, closer := range closers {
		errs = append(errs, closer.Close())
	}
	return errors.Join(errs...)
}
