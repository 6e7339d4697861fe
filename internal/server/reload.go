package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"fmt"
	"os"

	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/base/budget"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/mapping"
)

// Reload switches tables, upstreams, auth, limits and the certificate for what
// starts from now on. After an error nothing has changed.
func (s *Server) Reload(cfg *config.Config) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	settings, err := s.options.settings(cfg)
	certificate, certificateErr := readCertificate(cfg)
	var serveTableRoutes func()
	if err = errors.Join(err, certificateErr); err == nil {
		serveTableRoutes, err = s.router.Prepare(settings.Pin.(*mapping.Set))
	}
	if err == nil {
		err = s.admission.Reload(cfg)
	}
	if err != nil {
		return errors.Join(err, closeAll(s.options.closers(settings)))
	}
	old, replaced := s.host.Engine.Settings(), s.upstreams
	s.upstreams = s.options.closers(settings)
	s.host.Engine.Configure(settings)
	s.host.Engine.Retire(old, func() {
		if err := closeAll(replaced); err != nil {
			s.options.Log.Warn().Err(err).Msg("an upstream that a reload replaced did not close")
		}
	})
	serveTableRoutes()
	s.config.Store(cfg)
	budget.Process.SetLimit(int64(cfg.Limits.Memory))
	if certificate != nil {
		s.certificate.Store(certificate)
	}
	return nil
}

// NeedRestart lists the keys in which cfg differs from the configuration that
// the server started with, and which Reload cannot switch.
func (s *Server) NeedRestart(cfg *config.Config) (keys []string) {
	old := s.options.Config
	for _, key := range []struct {
		name    string
		changed bool
	}{
		{"listen", cfg.Listen != old.Listen},
		{"data", cfg.Data != old.Data},
		{"tls", (cfg.TLS == config.ServerTLS{}) != (old.TLS == config.ServerTLS{})},
		{"cluster", cfg.Cluster != old.Cluster},
		{"storage", cfg.Storage != old.Storage},
		{"timeouts.stall", cfg.Timeouts.Stall != old.Timeouts.Stall},
		{"timeouts.read_header", cfg.Timeouts.ReadHeader != old.Timeouts.ReadHeader},
		{"timeouts.read_body", cfg.Timeouts.ReadBody != old.Timeouts.ReadBody},
		{"limits.body_size", cfg.Limits.BodySize != old.Limits.BodySize},
		{"log.format", cfg.Log.Format != old.Log.Format},
		{"tracing", cfg.Tracing != old.Tracing},
	} {
		if key.changed {
			keys = append(keys, key.name)
		}
	}
	return keys
}

// readCertificate returns nil if the port speaks no TLS.
func readCertificate(cfg *config.Config) (*tls.Certificate, error) {
	built, err := cfg.TLS.Build()
	if built == nil {
		return nil, atKey(cfg, "tls", err)
	}
	return &built.Certificates[0], nil
}

// serverTLS asks for the certificate at each handshake, so that a reload can replace it.
func (s *Server) serverTLS() *tls.Config {
	if s.certificate.Load() == nil {
		return nil
	}
	return &tls.Config{
		MinVersion:     tls.VersionTLS12,
		GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.certificate.Load(), nil },
	}
}

// Check reports what would keep a configuration from being served, and its warnings. It reads the
// files that the configuration names, and contacts no one.
func Check(o Options) error {
	cfg := o.Config
	settings, err := o.settings(cfg)
	if tables, loaded := settings.Pin.(*mapping.Set); loaded {
		err = errors.Join(err, errors.Join(o.warnings(cfg, tables)...))
	}
	_, certificateErr := readCertificate(cfg)
	_, clusterErr := cfg.Cluster.TLS.Build()
	_, providerErr := cfg.Auth.JWT.TLS.Build()
	return errors.Join(
		err, closeAll(o.closers(settings)), certificateErr, atKey(cfg, "listen", admission.CheckListen(cfg)),
		atKey(cfg, "cluster.tls", clusterErr), atKey(cfg, "auth.jwt.tls", providerErr),
		atKey(cfg, "cluster.credentials", checkExists(cfg.Cluster.Credentials)))
}

func checkExists(file string) error {
	if file == "" {
		return nil
	}
	_, err := os.Stat(file)
	return err
}

// atKey leads an error with the place where a key was set.
func atKey(cfg *config.Config, key string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %s: %w", cmp.Or(cfg.Source(key), "configuration"), key, err)
}
