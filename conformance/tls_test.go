package conformance

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/config"
)

// newIdentity writes a certificate for the loopback address that is its own authority.
func newIdentity(t *testing.T) config.ClientTLS {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	template := &x509.Certificate{
		IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)}, NotAfter: time.Now().Add(time.Hour), IsCA: true, BasicConstraintsValid: true,
	}
	template.Subject.CommonName = rand.Text()
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	must(t, err)
	secret, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	write := func(kind string, data []byte) string {
		path := filepath.Join(t.TempDir(), "file.pem")
		must(t, os.WriteFile(path, pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: data}), 0o600))
		return path
	}
	path := write("CERTIFICATE", certificate)
	return config.ClientTLS{CA: path, Cert: path, Key: write("PRIVATE KEY", secret)}
}

// behindMutualTLS returns an https address that leads to base, for callers with a certificate from the authority.
func behindMutualTLS(t *testing.T, base string, own config.ClientTLS, authority string) string {
	own.CA = authority
	settings, err := own.Build()
	must(t, err)
	settings.ClientCAs, settings.ClientAuth, settings.NextProtos = settings.RootCAs, tls.RequireAndVerifyClientCert, []string{"h2", "http/1.1"}
	listener, err := tls.Listen("tcp", "127.0.0.1:0", settings)
	must(t, err)
	var all sync.WaitGroup
	t.Cleanup(func() { _ = listener.Close(); all.Wait() })
	pipe := func(to, from net.Conn) { _, _ = io.Copy(to, from); _ = to.Close() }
	all.Go(func() {
		for outer, err := listener.Accept(); err == nil; outer, err = listener.Accept() {
			inner, err := net.Dial("tcp", strings.TrimPrefix(base, "http://"))
			if err != nil {
				t.Error(err)
				return
			}
			all.Go(func() { pipe(inner, outer) })
			all.Go(func() { pipe(outer, inner) })
			all.Go(func() { <-t.Context().Done(); _ = outer.Close() })
		}
	})
	return "https://" + listener.Addr().String()
}

func TestUpstreamsAreReachedOverMutualTLS(t *testing.T) {
	t.Parallel()
	theirs, ours := newIdentity(t), newIdentity(t)
	agent := behindMutualTLS(t, startAgent(t, nil, playBusyTurn).URL, theirs, ours.CA)
	secured := []string{"agui", "hermes", "kdcube", "kdcube+socketio", "koder", "koder+ws", "koder+grpc"}
	for name, settings := range map[string]config.ClientTLS{
		"trusted":         {CA: theirs.CA, Cert: ours.Cert, Key: ours.Key},
		"no certificate":  {CA: theirs.CA},
		"wrong authority": ours,
	} {
		proxy := startProxy(t, agent, secured, func(cfg *config.Config) {
			for i := range cfg.Upstreams {
				cfg.Upstreams[i].TLS = settings
			}
		})
		for _, transport := range secured {
			t.Run(name+"/"+transport, func(t *testing.T) {
				t.Parallel()
				got := client{base: proxy.URL, transport: "koder"}.digest(t, transport, event.Message{Text: "done"})
				if name == "trusted" {
					newDigest(busyTurn(event.Done)...).require(t, got)
				} else if !strings.HasPrefix(got.ending, "error") || len(got.said) > 0 {
					t.Errorf("the run said %v and ended with %q", got.said, got.ending)
				}
			})
		}
	}
}

func TestClientsAreServedOverTLS(t *testing.T) {
	t.Parallel()
	identity, cfg := newIdentity(t), config.Default()
	cfg.TLS = config.ServerTLS{Cert: identity.Cert, Key: identity.Key}
	base := strings.Replace(startAgent(t, cfg, playBusyTurn).URL, "http:", "https:", 1)
	trust, err := config.ClientTLS{CA: identity.CA}.Build()
	must(t, err)
	clients := map[string]client{}
	for _, transport := range transports {
		clients[transport] = client{base, transport, trust}
	}
	relay := overHTTP2(t, base, &http.Transport{TLSClientConfig: trust.Clone()})
	for _, dialect := range fourDialects {
		clients[dialect+"+h2"] = client{base: relay, transport: dialect}
	}
	for name, c := range clients {
		t.Run(name, func(t *testing.T) {
			newDigest(busyTurn(event.Done)...).require(t, c.digest(t, "script", event.Message{Text: "done"}))
		})
	}
}
