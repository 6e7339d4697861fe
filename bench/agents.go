package main

import (
	"encoding/pem"
	"io"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/dragoman/dragoman/bench/internal/peer"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/wireagent"
)

// agents are the two ports of the benchmark's agent.
type agents struct {
	plain, secure peer.Agent
	// certificate is the PEM file of the secure one.
	certificate string
}

func (b *bench) startAgents() (stop func(), err error) {
	b.speaker.Late = b.lateness.Record
	agent := wireagent.New(b.speaker.Answer)
	plain, err := wireagent.Serve("127.0.0.1:0", agent)
	if err != nil {
		return nil, err
	}
	secure := httptest.NewUnstartedServer(agent)
	secure.Config.ErrorLog = log.New(io.Discard, "", 0) // a proxy may hang up within a handshake
	secure.StartTLS()
	b.agents = agents{peer.Agent{Address: plain.Addr}, peer.Agent{Address: secure.Listener.Addr().String(), TLS: true}, filepath.Join(b.dir, "agent.pem")}
	stop = func() {
		_ = plain.Close() // nothing is measured any more
		secure.Close()
	}
	if err := os.WriteFile(b.agents.certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: secure.Certificate().Raw}), 0o600); err != nil {
		stop()
		return nil, err
	}
	return stop, nil
}

func (a agents) of(s subject) peer.Agent {
	if s.tls {
		return a.secure
	}
	return a.plain
}

// upstreams are a subject's agent dialect, or all dialects if it is mixed.
func (a agents) upstreams(s subject) (all []peer.Upstream) {
	spoken := []string{s.pair.agent}
	if s.pair.agent == mixed {
		spoken = dialects
	}
	for _, dialect := range spoken {
		upstream := peer.Upstream{Dialect: dialect, URL: upstreamURL(dialect, a.of(s))}
		if s.tls {
			upstream.TLS.CA = a.certificate
		}
		all = append(all, upstream)
	}
	return all
}

func upstreamURL(dialect string, agent peer.Agent) string {
	if dialect == client.AGUI {
		return agent.URL() + client.AGUIPath
	}
	return agent.URL()
}
