//go:build unix

package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/dragoman/dragoman/internal/testkit/pgtest"
)

// size is the number of replicas, and of NATS nodes.
const size = 3

type cluster struct {
	// database is empty if history is in JetStream.
	database, nodes, replicas []*process
	postgres                  *pgtest.Server
	urls                      []string // of the replicas
	patience                  time.Duration
	report                    *report
}

func newCluster(o options, dir, agentURL string, found *report) (*cluster, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	addresses, err := freeAddresses(4*size + 1)
	if err != nil {
		return nil, err
	}
	clients, routes, monitors, listens := addresses[:size], addresses[size:], addresses[2*size:], addresses[3*size:]
	c := &cluster{patience: o.patience, report: found}
	flags := []string{"--cluster", fmt.Sprintf("nats://%s,nats://%s,nats://%s", clients[0], clients[1], clients[2])}
	for i := range size {
		name := fmt.Sprint("nats", i)
		path := filepath.Join(dir, name)
		config := fmt.Appendf(nil, natsConfig, name, clients[i], monitors[i], routes[i], routes[0], routes[1], routes[2])
		if !o.postgres {
			config = fmt.Appendf(config, "jetstream { store_dir: %q }\n", path)
		}
		if err := os.WriteFile(path+".conf", config, 0o600); err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, &process{
			name: name, log: path + ".log", report: found,
			command: program([]string{self}, natsVariable+"="+path+".conf"), ready: answersAt("http://" + monitors[i] + "/healthz"),
		})
	}
	if o.postgres {
		_, port, _ := net.SplitHostPort(addresses[4*size])
		if c.postgres, err = pgtest.New(port); err != nil {
			return nil, err
		}
		c.database, flags = []*process{postgresProcess(c.postgres, dir, found)}, append(flags, "--database", c.postgres.URL)
	}
	for i := range size {
		name := fmt.Sprint("replica", i)
		agent := agentURL + "/" + name // tells the agent who is reading
		args := append([]string{o.binary, "serve", "--listen", listens[i], "--upstream", "hermes=" + agent, "--upstream", "koder=" + agent}, flags...)
		c.urls = append(c.urls, "http://"+listens[i])
		c.replicas = append(c.replicas, &process{
			name: name, log: filepath.Join(dir, name+".log"), report: found, ready: answersAt(c.urls[i] + "/readyz"),
			// The drain is shorter than most runs, so that they are handed over.
			command: program(args, "HOME="+dir, "DRAGOMAN_CLUSTER_REPLICAS=3", "DRAGOMAN_TIMEOUTS_DRAIN=1s"),
		})
	}
	return c, nil
}

// freeAddresses stays below the ports that systems hand out by themselves, one
// of which could be taken while its process is down.
func freeAddresses(count int) (addresses []string, err error) {
	for port := 20000 + rand.IntN(10000); len(addresses) < count; port++ {
		if port == 32000 {
			return nil, errors.New("no free ports on loopback")
		}
		if listener, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", port)); err == nil {
			addresses = append(addresses, listener.Addr().String())
			_ = listener.Close() // it never had a connection
		}
	}
	return addresses, nil
}

func (c *cluster) start(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, 2*c.patience)
	defer cancel()
	for _, tier := range [][]*process{c.database, c.nodes, c.replicas} {
		for _, p := range tier {
			if err := p.start(); err != nil {
				return err
			}
		}
		if err := c.awaitReady(ctx, tier); err != nil {
			return err
		}
	}
	return nil
}

func (c *cluster) awaitReady(ctx context.Context, tier []*process) error {
	ctx, cancel := context.WithTimeout(ctx, c.patience)
	defer cancel()
	for _, p := range tier {
		if err := p.awaitReady(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (c *cluster) close() {
	for _, p := range slices.Concat(c.replicas, c.nodes, c.database) {
		p.kill()
	}
	if c.postgres != nil {
		_ = c.postgres.Remove() // it is in the system's temporary folder
	}
}
