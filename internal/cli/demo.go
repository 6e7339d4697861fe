package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"
	"sync"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/sim/mock"
	"github.com/dragoman/dragoman/internal/sim/scenario"
)

var demoDialects = []string{"agui", "hermes", "kdcube", "koder", "a2a"}

// demo is a mock of each dialect on a loopback port, which the proxy reaches as it would a real agent.
type demo struct {
	agents    []*mock.Mock
	upstreams []config.Upstream
	serving   sync.WaitGroup
	// data is the temporary store, if there is one.
	data string
}

func startDemo(ctx context.Context, temporaryStore bool) (*demo, error) {
	d := new(demo)
	if temporaryStore {
		var err error
		if d.data, err = os.MkdirTemp("", "dragoman-demo-"); err != nil {
			return nil, fmt.Errorf("the demo needs a temporary folder, or --data: %w", err)
		}
	}
	for _, dialect := range demoDialects {
		if err := d.startAgent(ctx, dialect); err != nil {
			return nil, errors.Join(fmt.Errorf("the demo's %s agent: %w", dialect, err), d.stop())
		}
	}
	return d, nil
}

func (d *demo) startAgent(ctx context.Context, dialect string) error {
	cfg := config.Default()
	options, err := Program{}.mockServer(dialect, cfg, zerolog.Nop())
	if err != nil {
		return err
	}
	listener, err := listen("127.0.0.1:0")
	if err != nil {
		return err
	}
	agent, err := mock.New(ctx, mock.Options{Server: options, Scenario: scenario.Options{Pace: 1}})
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	d.serving.Go(func() { _ = agent.Serve(listener) }) // runs report an agent that is gone
	d.agents = append(d.agents, agent)
	d.upstreams = append(d.upstreams, config.Upstream{Name: dialect, Dialect: dialect, URL: baseURL(cfg, listener) + "/", Source: "--demo"})
	return nil
}

// addTo puts the demo's agents after the configured ones.
func (d *demo) addTo(cfg *config.Config) {
	cfg.AddUpstreams(d.upstreams...)
	cfg.Upstreams = slices.Concat(cfg.Upstreams[len(d.upstreams):], cfg.Upstreams[:len(d.upstreams)])
	if d.data != "" {
		cfg.Data = d.data
	}
}

func (d *demo) stop() error {
	now, cancel := context.WithCancel(context.Background())
	cancel()
	var errs []error
	for _, agent := range d.agents {
		errs = append(errs, agent.Shutdown(now))
	}
	d.serving.Wait()
	return errors.Join(append(errs, os.RemoveAll(d.data))...)
}

func printDemoHints(out io.Writer, cfg *config.Config, base string) {
	names := upstreamNames(cfg)
	names = names[len(names)-len(demoDialects):]
	credential := ""
	if cfg.Auth.Enabled() {
		credential = ` -H "Authorization: Bearer $TOKEN"`
	}
	fmt.Fprintf(out, `
The demo is running. Open the console:

  %[1]s/console

Or talk to a Hermes agent as an AG-UI client:

  curl -N %[1]s%[2]s%[3]s -H 'Content-Type: application/json' -d '{"message":"Hello","threadId":"demo","system_type":"%[4]s"}'

Agents (system_type): %[5]s
Words that pick a scenario: %[6]s

`, base, aguiPath, credential, names[slices.Index(demoDialects, "hermes")], strings.Join(names, ", "), strings.Join(scenario.Names(), ", "))
}
