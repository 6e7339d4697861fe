package config

import (
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

func TestTLSBlocksConnect(t *testing.T) {
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	donor := httptest.NewTLSServer(nil)
	donor.Close()
	private, err := x509.MarshalPKCS8PrivateKey(donor.TLS.Certificates[0].PrivateKey)
	must(err)
	cert, key := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	must(os.WriteFile(cert, append([]byte("\ufeff"), pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: donor.Certificate().Raw})...), 0o600))
	must(os.WriteFile(key, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), 0o600))

	server := httptest.NewUnstartedServer(http.NotFoundHandler())
	server.TLS, err = ServerTLS{Cert: cert, Key: key}.Build()
	must(err)
	server.TLS.ClientAuth = tls.RequireAnyClientCert
	server.StartTLS()
	defer server.Close()
	secure, err := ClientTLS{CA: cert, Cert: cert, Key: key, ServerName: "example.com"}.Build()
	must(err)
	response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: secure}}).Get(server.URL)
	must(err)
	response.Body.Close()
	same(t, "server name", response.TLS.ServerName, "example.com")

	if built, err := (ServerTLS{}).Build(); built != nil || err != nil {
		t.Errorf("an empty block gave %v, %v", built, err)
	}
	for want, block := range map[string]ClientTLS{
		"holds no PEM certificate": {CA: key},
		"go together":              {Cert: cert},
		"key.pemx":                 {Cert: cert, Key: key + "x"},
		"switched":                 {Cert: key, Key: cert},
	} {
		if _, err := block.Build(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%+v gave %v, want %q", block, err, want)
		}
	}
}
