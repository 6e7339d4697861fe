package cli

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"os/signal"
	"strconv"
	"syscall"

	"github.com/dragoman/dragoman/internal/config"
)

// signals is what the system has asked of a command that serves.
type signals struct {
	reload chan os.Signal
	// stopping ends at the first SIGTERM or interrupt, and hurrying at the second. A third kills.
	stopping, hurrying context.Context
	release            func()
}

func catchSignals() *signals {
	s := &signals{reload: make(chan os.Signal, 1)}
	var stop, hurry context.CancelFunc
	s.hurrying, hurry = context.WithCancel(context.Background())
	s.stopping, stop = context.WithCancel(s.hurrying)
	stops := make(chan os.Signal, 2)
	signal.Notify(s.reload, syscall.SIGHUP)
	signal.Notify(stops, os.Interrupt, syscall.SIGTERM)
	go func() {
		defer signal.Stop(stops)
		for _, step := range []context.CancelFunc{stop, hurry} {
			select {
			case <-stops:
			case <-s.hurrying.Done():
			}
			step()
		}
	}()
	s.release = func() {
		signal.Stop(s.reload)
		hurry()
	}
	return s
}

func listen(address string) (net.Listener, error) {
	listener, err := net.Listen("tcp", address)
	if errors.Is(err, syscall.EADDRINUSE) {
		return nil, fmt.Errorf("cannot listen on %s: the port is in use; stop what has it, or choose another with --listen", address)
	} else if err != nil {
		return nil, fmt.Errorf("cannot listen on %s: %w", address, err)
	}
	return listener, nil
}

// baseURL is where a client on this machine finds the listener.
func baseURL(cfg *config.Config, listener net.Listener) string {
	address := listener.Addr().(*net.TCPAddr)
	scheme, host := "http://", address.IP.String()
	if cfg.TLS.Cert != "" {
		scheme = "https://"
	}
	if address.IP.IsUnspecified() {
		host = "127.0.0.1"
	}
	return scheme + net.JoinHostPort(host, strconv.Itoa(address.Port))
}
