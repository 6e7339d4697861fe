package server

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/transport/remote"
)

const probeEvery = 10 * time.Second

// policyOf reads the operator's controls in an upstream's entry.
func policyOf(upstream config.Upstream) (policy core.Policy, err error) {
	policy = core.Policy{
		Allow: core.Allow(upstream.Allow), Fallback: upstream.Fallback,
		Models:     slices.Concat(upstream.Models, []string{upstream.Model, upstream.KDCube.Bundle}),
		InputPrice: upstream.Prices.Input, OutputPrice: upstream.Prices.Output,
		ProbeEvery: cmp.Or(upstream.Probe.Interval, probeEvery),
	}
	if upstream.Probe.Path != "" {
		policy.Probe, err = probeOf(upstream)
	}
	return policy, err
}

// probeOf starts at the root of the upstream's server, since its URL may be that of one endpoint.
func probeOf(upstream config.Upstream) (func(context.Context) error, error) {
	target, err := url.Parse(upstream.URL)
	if err == nil {
		target, err = target.Parse(upstream.Probe.Path)
	}
	if err != nil {
		return nil, err
	}
	clientTLS, err := upstream.TLS.Build()
	if err != nil {
		return nil, err
	}
	client, err := remote.New(remote.Options{URL: target.String(), Headers: upstream.Headers, TLS: clientTLS})
	return func(ctx context.Context) error { return client.Call(ctx, remote.Request{}, nil) }, err
}
