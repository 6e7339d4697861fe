//go:build unix

// Command fault runs three replicas on a three-node NATS cluster, with or without
// PostgreSQL, all on loopback, and kills, pauses and stops them while clients chat. It exits 1 if
// a word was lost or repeated, a turn started twice, or a session got stuck.
package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"sync"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/bench/internal/peer"
	"github.com/dragoman/dragoman/internal/base/clock"
)

type options struct {
	binary                    string
	keep, postgres            bool
	seed                      uint64
	replicaFaults, natsFaults int
	databaseFaults            int
	runs, words               int
	pace, pause               time.Duration
	atLeast, patience, most   time.Duration
}

func main() {
	serveNATSIfAsked()
	var o options
	pflag.StringVar(&o.binary, "binary", "", "the dragoman binary; built if not given")
	pflag.BoolVar(&o.keep, "keep", false, "keep the logs and the stores after a pass too")
	pflag.Uint64Var(&o.seed, "seed", 1, "seed of the schedule and of the clients' choices")
	pflag.IntVar(&o.runs, "runs", 200, "sessions, each with one run after another")
	pflag.IntVar(&o.replicaFaults, "replica-faults", 40, "kills, pauses and stops of replicas")
	pflag.IntVar(&o.natsFaults, "nats-faults", 20, "kills, pauses and stops of NATS nodes")
	pflag.BoolVar(&o.postgres, "postgres", false, "keep history in PostgreSQL, which must be installed, and not in JetStream")
	pflag.IntVar(&o.databaseFaults, "database-faults", 0, "crashes, pauses and stops of PostgreSQL; implies --postgres")
	pflag.IntVar(&o.words, "words", 100, "mean number of words in an answer")
	pflag.DurationVar(&o.pace, "pace", 100*time.Millisecond, "time between two words")
	pflag.DurationVar(&o.pause, "pause", 10*time.Second, "longest pause; a lease lasts 6s")
	pflag.DurationVar(&o.atLeast, "duration", 0, "least time to keep the load up")
	pflag.DurationVar(&o.patience, "patience", 90*time.Second, "time without a word or an ending after which a session is stuck")
	pflag.DurationVar(&o.most, "timeout", 20*time.Minute, "bound on the whole run")
	pflag.Parse()
	o.postgres = o.postgres || o.databaseFaults > 0
	if pflag.NArg() > 0 || o.runs < 1 || min(o.replicaFaults, o.natsFaults, o.databaseFaults) < 0 || o.words < 1 || min(o.pace, o.pause, o.patience, o.most) <= 0 {
		fmt.Fprintln(os.Stderr, "fault: takes only flags, and their counts and times must be positive; see --help")
		os.Exit(2)
	}
	if err := command(o); err != nil {
		fmt.Fprintln(os.Stderr, "fault:", err)
		os.Exit(1)
	}
}

func command(o options) error {
	ctx, release := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM, syscall.SIGHUP)
	defer release()
	dir, err := os.MkdirTemp("", "dragoman-fault-")
	if err != nil {
		return err
	}
	found, err := run(ctx, o, dir, os.Stderr)
	if found != nil {
		found.print(os.Stdout)
		err = errors.Join(err, found.verdict())
	}
	if err != nil || o.keep {
		fmt.Fprintln(os.Stderr, "the logs are in", dir)
		return err
	}
	return os.RemoveAll(dir)
}

// run leaves no process behind. It returns a report if the load began.
func run(ctx context.Context, o options, dir string, progress io.Writer) (_ *report, err error) {
	ctx, cancel := context.WithTimeout(ctx, o.most)
	defer cancel()
	if o.binary == "" {
		if o.binary, err = peer.Build(ctx, dir); err != nil {
			return nil, err
		}
	}
	found := newReport(progress)
	agent := newAgent(o, found)
	defer agent.close()
	c, err := newCluster(o, dir, agent.server.URL, found)
	if err != nil {
		return nil, err
	}
	defer c.close()
	if err := c.start(ctx); err != nil {
		return nil, err
	}

	found.began = time.Now()
	load, stopLoad := context.WithCancel(ctx)
	defer stopLoad()
	healed := make(chan struct{})
	var clients, talking sync.WaitGroup
	for i := range o.runs {
		talking.Add(1)
		user := newUser(i, o, c.urls, agent, found, sync.OnceFunc(talking.Done))
		clients.Go(func() { user.chat(load, healed) })
	}
	talking.Wait()
	if err = c.injectFaults(ctx, newSchedule(o), agent); err != nil {
		stopLoad()
	}
	clock.Sleep(load, o.atLeast-time.Since(found.began))
	close(healed)
	clients.Wait()
	found.took, found.doubleStarts, found.rereads = time.Since(found.began), agent.doubleStarts(), agent.rereads()
	return found, err
}
