package main

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/dragoman/dragoman/bench/internal/peer"
	"github.com/dragoman/dragoman/internal/sim/client"
)

// What can stand between the clients and the agent.
const (
	dragoman   = "dragoman"
	nginx      = "nginx"
	caddy      = "caddy"
	haproxy    = "haproxy"
	other      = "other binary" // the dragoman of --against
	copilotKit = "copilotkit"
	relay      = "relay" // bytes copied in Go, untouched
	direct     = "direct"
	owner      = "cluster owner"    // clients are on the replica that has the run
	follower   = "cluster follower" // clients start the run on one replica and read it on another
)

var allPeers = []string{nginx, caddy, haproxy, copilotKit, relay}

// mixed is in place of an agent's dialect when a proxy fronts them all.
const mixed = "mixed"

// subject is one arrangement to measure.
type subject struct {
	kind      string
	pair      pair
	transport string // the client's
	tls       bool   // toward the agent
	variant   string // tells apart different loads on one arrangement
}

func through(p pair) subject { return subject{kind: dragoman, pair: p} }

// untranslated carries the stream of a pair's agent as it is.
func untranslated(kind string, p pair) subject {
	return subject{kind: kind, pair: pair{p.agent, p.agent}}
}

func (s subject) with(format string, args ...any) subject {
	s.variant = fmt.Sprintf(format, args...)
	return s
}

// as is another kind of subject in the same place.
func (s subject) as(kind string) subject {
	if s.kind = kind; kind != other {
		s.pair.client = s.pair.agent
	}
	return s
}

func (s subject) String() string {
	name := s.kind + " " + s.pair.String()
	if s.kind == direct || slices.Contains(allPeers, s.kind) {
		name = s.kind + " " + s.pair.agent
	}
	if s.transport != "" {
		name += "+" + s.transport
	}
	if s.tls {
		name += ", TLS"
	}
	if s.variant != "" {
		name += ", " + s.variant
	}
	return name
}

// rig is a subject's processes, started afresh for one sample, and its client.
type rig struct {
	subject   subject
	label     string // names its profiles
	dir       string
	processes []*peer.Process
	front     *peer.Process // the one that client talks to; nil when direct
	client    *client.Client
	starter   *client.Client // on the owner, if client is on a follower
}

func (b *bench) setUp(ctx context.Context, r *rig) (err error) {
	if r.dir, err = os.MkdirTemp(b.dir, ""); err != nil {
		return err
	}
	switch agent := b.agents.of(r.subject); r.subject.kind {
	case direct:
		r.client = client.New(client.Options{URL: agent.URL(), Dialect: r.subject.pair.client})
		return nil
	case nginx:
		return r.put(peer.Nginx(ctx, r.dir, agent))
	case caddy:
		return r.put(peer.Caddy(ctx, r.dir, agent))
	case haproxy:
		return r.put(peer.HAProxy(ctx, r.dir, agent))
	case relay:
		return r.put(peer.Relay(ctx, r.dir, agent.Address))
	case copilotKit:
		return r.put(peer.CopilotKit(ctx, r.dir, b.script, upstreamURL(client.AGUI, agent)))
	case dragoman, other:
		return b.addProxy(ctx, r, "")
	}
	return b.setUpCluster(ctx, r)
}

func (b *bench) setUpCluster(ctx context.Context, r *rig) error {
	nats, err := peer.NATS(ctx, r.dir)
	if err != nil {
		return err
	}
	r.processes = append(r.processes, nats)
	if err := b.addProxy(ctx, r, "nats://"+nats.Address); err != nil || r.subject.kind == owner {
		return err
	}
	r.starter = r.client
	return b.addProxy(ctx, r, "nats://"+nats.Address)
}

var inFileNames = strings.NewReplacer(", ", "-", " ", "-", ":", "-")

func (b *bench) addProxy(ctx context.Context, r *rig, cluster string) error {
	d := peer.Dragoman{Binary: b.binary, Upstreams: b.agents.upstreams(r.subject), Cluster: cluster}
	if r.subject.kind == other {
		d.Binary = b.against
	}
	if r.front != nil {
		r.label += "-second"
	}
	if b.profile != "" {
		d.Profile = filepath.Join(b.profile, inFileNames.Replace(r.label)+".prof")
	}
	return r.put(d.Start(ctx, r.dir))
}

// put makes a process that has just started the one that clients talk to.
func (r *rig) put(p *peer.Process, err error) error {
	if err != nil {
		return err
	}
	o := client.Options{URL: p.URL(), Dialect: r.subject.pair.client, Transport: r.subject.transport}
	if r.subject.kind == copilotKit {
		o.URL, o.Endpoint = o.URL+peer.CopilotKitPath, true
	}
	r.processes, r.front, r.client = append(r.processes, p), p, client.New(o)
	return nil
}

// tearDown lets the processes end in good order only if they have something to save.
func (r *rig) tearDown(gently bool) {
	for _, c := range []*client.Client{r.client, r.starter} {
		if c != nil {
			c.Close()
		}
	}
	for _, p := range slices.Backward(r.processes) {
		if gently {
			p.Stop()
		}
		p.Kill()
	}
	_ = os.RemoveAll(r.dir) // its parent goes at the end
}

// cpu is what all the rig's processes have used.
func (r *rig) cpu() (total time.Duration, err error) {
	for _, p := range r.processes {
		used, err := p.CPU()
		if err != nil {
			return 0, err
		}
		total += used
	}
	return total, nil
}

// open starts a run in a new session, and returns its stream from the front process.
func (r *rig) open(ctx context.Context, prompt string) (*client.Stream, error) {
	if r.starter == nil {
		return r.client.Start(ctx, "", prompt)
	}
	first, err := r.starter.Start(ctx, "", prompt)
	if err != nil {
		return nil, err
	}
	defer first.Close()
	return r.client.Watch(ctx, first.Run, "")
}
