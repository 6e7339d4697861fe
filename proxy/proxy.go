package proxy

import (
	"context"
	"errors"
	"net"
	"net/http"
	"sync"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/cli"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/store/memory"
)

// Options configure a [Proxy].
type Options struct {
	// Config is the text of a dragoman.yaml. The DRAGOMAN_ variables apply too.
	// Its listen, log and timeouts.drain are left to the program.
	Config string
	// Agents run inside the process. They follow the upstreams in Config.
	Agents []core.Route
	// InMemory keeps conversations in memory, in place of the store that Config names.
	InMemory bool
	// Log gets the proxy's log lines. The zero value logs nothing.
	Log zerolog.Logger
}

// Proxy is one replica. It handles no signals, and sets no logger or collector for the process.
// All in one process share one limits.memory.
type Proxy struct {
	server   *server.Server
	stopping sync.Once

	// mu keeps a reload from removing auth while a listener that needs it is added.
	mu        sync.Mutex
	addresses []string
}

var _ http.Handler = (*Proxy)(nil)

// configName stands for a file's name in the errors of Options.Config.
const configName = "config"

// New opens the store and builds the routes. ctx bounds only that. End the proxy with [Proxy.Shutdown].
func (p Program) New(ctx context.Context, o Options) (*Proxy, error) {
	cfg, err := config.Parse(configName, []byte(o.Config))
	if err != nil {
		return nil, err
	}
	options := cli.Program(p).ServerOptions(cfg, o.Log)
	if options.Routes = o.Agents; o.InMemory {
		options.Store = memory.New().Join()
	}
	built, err := server.New(ctx, options)
	if err != nil {
		return nil, err
	}
	return &Proxy{server: built}, nil
}

// Serve answers on a listener until Shutdown, and closes it. Beyond loopback it
// refuses to serve without auth, unless auth.allow_anonymous is set.
func (p *Proxy) Serve(listener net.Listener) error {
	if address, isTCP := listener.Addr().(*net.TCPAddr); isTCP {
		if err := p.expose(address.String()); err != nil {
			return errors.Join(err, listener.Close())
		}
	}
	return p.server.Serve(listener)
}

func (p *Proxy) expose(address string) error {
	p.mu.Lock()
	defer p.mu.Unlock()
	err := checkExposure(p.server.Config(), address)
	if err == nil {
		p.addresses = append(p.addresses, address)
	}
	return err
}

func checkExposure(cfg *config.Config, address string) error {
	return admission.CheckListen(&config.Config{Listen: address, Auth: cfg.Auth})
}

// ServeHTTP answers one request of a net/http server, which must have no
// WriteTimeout. It refuses WebSockets, and costs more for each delta than
// [Proxy.Serve]. It cannot tell who can reach it, so configure auth.
func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) { p.server.ServeHTTP(w, r) }

// Reload switches to another configuration for what starts from now on, and
// reads its files again. After an error nothing has changed. It lists the keys
// that have changed but need a new Proxy.
func (p *Proxy) Reload(text string) (ignored []string, err error) {
	cfg, err := config.Parse(configName, []byte(text))
	if err != nil {
		return nil, err
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, address := range p.addresses {
		if err := checkExposure(cfg, address); err != nil {
			return nil, err
		}
	}
	if err := p.server.Reload(cfg); err != nil {
		return nil, err
	}
	return p.server.NeedRestart(cfg), nil
}

// Engine gives the program the sessions and runs of every user, past auth and its limits.
func (p *Proxy) Engine() *core.Engine { return p.server.Host().Engine }

// Shutdown refuses new runs, and keeps serving until the live ones or ctx have
// ended. It then hands the rest over to other replicas, and releases everything.
// A second call only waits for the first.
func (p *Proxy) Shutdown(ctx context.Context) (err error) {
	p.stopping.Do(func() { err = p.server.Shutdown(ctx) })
	return err
}
