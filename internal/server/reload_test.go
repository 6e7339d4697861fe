package server_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/store/memory"
	"github.com/dragoman/dragoman/upstreams"
)

// newCertificate returns the files of a self-signed certificate, and a client's settings that trust only that.
func newCertificate(t *testing.T) (config.ServerTLS, *tls.Config) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	certificate, certificateErr := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	file := filepath.Join(t.TempDir(), "both.pem")
	text := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate}), pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...)
	if err := errors.Join(certificateErr, keyErr, os.WriteFile(file, text, 0o600)); err != nil {
		t.Fatal(err)
	}
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(text)
	return config.ServerTLS{Cert: file, Key: file}, &tls.Config{RootCAs: roots, ServerName: "localhost"}
}

func TestReloadReplacesTheCertificateOrNothing(t *testing.T) {
	first, trustFirst := newCertificate(t)
	second, trustSecond := newCertificate(t)
	with := func(files config.ServerTLS, upstreams ...string) *config.Config {
		cfg := servertest.Config(t, upstreams...)
		cfg.TLS = files
		return cfg
	}
	proxy := servertest.Start(t, server.Options{Config: with(first)})
	for _, step := range []struct {
		name    string
		cfg     *config.Config
		fails   bool
		trust   *tls.Config
		restart []string
	}{
		{"a missing file", with(config.ServerTLS{Cert: "gone.pem", Key: "gone.key"}), true, trustFirst, nil},
		{"a mistake elsewhere", with(second, "smoke=http://127.0.0.1:9"), true, trustFirst, nil},
		{"a new certificate", with(second), false, trustSecond, nil},
		{"no certificate", with(config.ServerTLS{}), false, trustSecond, []string{"tls"}},
	} {
		if err := proxy.Reload(step.cfg); (err != nil) != step.fails || (proxy.Config() != step.cfg) != step.fails {
			t.Errorf("%s: %v", step.name, err)
		}
		if keys := proxy.NeedRestart(step.cfg); !slices.Equal(keys, step.restart) {
			t.Errorf("%s: %v need a restart", step.name, keys)
		}
		conn, err := tls.Dial("tcp", strings.TrimPrefix(proxy.URL, "http://"), step.trust)
		if err != nil {
			t.Fatalf("%s: %v", step.name, err)
		}
		conn.Close()
	}
}

type countedUpstream struct {
	*scripted.Agent
	open *atomic.Int32
}

func (u countedUpstream) Close() error {
	u.open.Add(-1)
	return nil
}

func TestEveryUpstreamIsClosedOnce(t *testing.T) {
	var open atomic.Int32
	proceed := make(chan struct{})
	script := func(s *scripted.Stage) {
		if s.Await(proceed) {
			s.Done()
		}
	}
	good, bad := servertest.Config(t, "agui=http://127.0.0.1:9"), servertest.Config(t, "agui=http://127.0.0.1:9", "smoke=http://127.0.0.1:9")
	options := func(cfg *config.Config) server.Options {
		return server.Options{Config: cfg, Dialects: []plug.Dialect{{Name: "agui", Upstreams: map[string]upstreams.Factory{
			"agui": func(upstreams.Options) (core.Upstream, error) {
				open.Add(1)
				return countedUpstream{scripted.New(script), &open}, nil
			},
		}}}}
	}
	want := func(after string, fails bool, err error, count int32) {
		t.Helper()
		if (err != nil) != fails || open.Load() != count {
			t.Errorf("after %s, %d are open, want %d (%v)", after, open.Load(), count, err)
		}
	}
	want("a check", false, server.Check(options(good)), 0)
	refused := options(bad)
	refused.Store = memory.New().Join()
	_, err := server.New(t.Context(), refused)
	want("a failed start", true, err, 0)
	proxy := servertest.Start(t, options(good))
	want("a failed reload", true, proxy.Reload(bad), 1)
	_, err = proxy.Host().Engine.Start(t.Context(), core.Request{Prompt: "wait"})
	want("a run's start", false, err, 1)
	fallsTo := func(count int32) {
		for giveUpAt := time.Now().Add(time.Minute); open.Load() > count && time.Now().Before(giveUpAt); {
			time.Sleep(5 * time.Millisecond)
		}
	}
	err = errors.Join(proxy.Reload(good), proxy.Reload(good))
	fallsTo(2)
	want("two reloads during the run", false, err, 2)
	close(proceed)
	fallsTo(1)
	want("the run's end", false, nil, 1)
	err = proxy.Reload(good)
	proxy.Stop()
	want("a reload and the shutdown", false, err, 0)
}
