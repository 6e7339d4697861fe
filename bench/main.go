// Command bench measures dragoman beside other proxies and CopilotKit's runtime, or measures a deployment.
// docs/performance.md describes the method.
package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/pflag"

	"github.com/dragoman/dragoman/bench/internal/load"
	"github.com/dragoman/dragoman/bench/internal/peer"
	"github.com/dragoman/dragoman/internal/sim/client"
	"github.com/dragoman/dragoman/internal/sim/wireagent"
)

// usageError is a wrong command line: exit code 2.
type usageError struct{ error }

func usagef(format string, args ...any) error { return usageError{fmt.Errorf(format, args...)} }

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	err := run(ctx, os.Args[1:])
	stop()
	if err == nil || errors.Is(err, pflag.ErrHelp) {
		return
	}
	fmt.Fprintln(os.Stderr, "bench:", err)
	if _, misuse := errors.AsType[usageError](err); misuse {
		os.Exit(2)
	}
	os.Exit(1)
}

func run(ctx context.Context, args []string) error {
	if len(args) > 0 && args[0] == "agent" {
		return serveAgent(ctx, args[1:])
	}
	if len(args) == 3 && args[0] == relay {
		return serveRelay(ctx, args[1], args[2])
	}
	o, err := parseOptions(args)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(o.out, 0o755); err != nil {
		return err
	}
	b := newBench(o, args)
	if o.target != "" {
		err = b.aim(ctx)
	} else {
		err = b.compare(ctx)
	}
	if ctx.Err() != nil {
		err = errors.New("interrupted")
		b.note("The run was interrupted.")
	}
	if len(b.report.Figures) == 0 {
		return err
	}
	fmt.Print("\n", b.report.Markdown())
	b.progress("writing report.md, report.json and report.svg in %s", o.out)
	return errors.Join(err, b.report.Write(o.out))
}

// serveAgent runs the agent alone, to stand behind a deployment.
func serveAgent(ctx context.Context, args []string) error {
	flags := pflag.NewFlagSet("bench agent", pflag.ContinueOnError)
	dialect := flags.String("dialect", client.AGUI, "the `DIALECT` that the deployment speaks to the agent")
	listen := flags.String("listen", "127.0.0.1:9000", "`ADDR` to serve on")
	if err := parseFlags(flags, args); err != nil {
		return err
	}
	if err := checkWord("--dialect", *dialect, dialects); err != nil {
		return err
	}
	a, err := wireagent.Serve(*listen, wireagent.New(new(load.Speaker).Answer))
	if err != nil {
		return err
	}
	fmt.Printf("Put it behind the proxy with: --upstream %s=%s\n", *dialect, upstreamURL(*dialect, peer.Agent{Address: a.Addr}))
	<-ctx.Done()
	return a.Close()
}
