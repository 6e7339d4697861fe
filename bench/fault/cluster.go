//go:build unix

package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// size is the number of replicas, and of NATS nodes.
const size = 3

type cluster struct {
	nodes, replicas []*process
	patience        time.Duration
	report          *report
}

func newCluster(o options, dir, agentURL string, found *report) (*cluster, error) {
	self, err := os.Executable()
	if err != nil {
		return nil, err
	}
	addresses, err := freeAddresses(4 * size)
	if err != nil {
		return nil, err
	}
	clients, routes, monitors, listens := addresses[:size], addresses[size:], addresses[2*size:], addresses[3*size:]
	c := &cluster{patience: o.patience, report: found}
	for i := range size {
		name := fmt.Sprint("nats", i)
		path := filepath.Join(dir, name)
		config := fmt.Appendf(nil, natsConfig, name, clients[i], monitors[i], path, routes[i], routes[0], routes[1], routes[2])
		if err := os.WriteFile(path+".conf", config, 0o600); err != nil {
			return nil, err
		}
		c.nodes = append(c.nodes, &process{
			name: name, log: path + ".log", base: "http://" + monitors[i], readyPath: "/healthz", report: found,
			args: []string{self}, env: []string{natsVariable + "=" + path + ".conf"},
		})
		name = fmt.Sprint("replica", i)
		agent := agentURL + "/" + name // tells the agent who is reading
		c.replicas = append(c.replicas, &process{
			name: name, log: filepath.Join(dir, name+".log"), base: "http://" + listens[i], readyPath: "/readyz", report: found,
			args: []string{
				o.binary, "serve", "--listen", listens[i], "--upstream", "hermes=" + agent, "--upstream", "koder=" + agent,
				"--cluster", fmt.Sprintf("nats://%s,nats://%s,nats://%s", clients[0], clients[1], clients[2]),
			},
			// The drain is shorter than most runs, so that they are handed over.
			env: []string{"HOME=" + dir, "DRAGOMAN_CLUSTER_REPLICAS=3", "DRAGOMAN_TIMEOUTS_DRAIN=1s"},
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
	for _, tier := range [][]*process{c.nodes, c.replicas} {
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
	for _, p := range slices.Concat(c.replicas, c.nodes) {
		p.kill()
	}
}

func (c *cluster) replicaURLs() (urls []string) {
	for _, p := range c.replicas {
		urls = append(urls, p.base)
	}
	return urls
}

// streamSize is what one copy of a JetStream stream holds.
type streamSize struct {
	Name  string `json:"name"`
	State struct {
		Messages int `json:"messages"`
		Bytes    int `json:"bytes"`
		Subjects int `json:"num_subjects"`
	} `json:"state"`
}

func (c *cluster) streams(ctx context.Context) (streams []streamSize, err error) {
	var reply struct {
		Accounts []struct {
			Streams []streamSize `json:"stream_detail"`
		} `json:"account_details"`
	}
	body, err := fetch(ctx, c.nodes[0].base+"/jsz?streams=true")
	if err == nil {
		err = json.Unmarshal(body, &reply)
	}
	if err != nil {
		return nil, fmt.Errorf("reading the streams' sizes: %w", err)
	}
	for _, account := range reply.Accounts {
		streams = append(streams, account.Streams...)
	}
	return streams, nil
}
