package remote

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/gorilla/websocket"

	"github.com/dragoman/dragoman/internal/testkit/forwardproxy"
)

const far = forwardproxy.Host

// greet says hello as a stream or on a WebSocket.
func greet(w http.ResponseWriter, r *http.Request) {
	if r.Header.Get("Proxy-Authorization") != "" || r.Host != far || r.RequestURI != "/base?key=1" {
		w.WriteHeader(http.StatusBadRequest)
	} else if !websocket.IsWebSocketUpgrade(r) {
		_, _ = w.Write([]byte("data: hello\n\n"))
	} else if conn, err := new(websocket.Upgrader).Upgrade(w, r, nil); err == nil {
		_ = conn.WriteMessage(websocket.TextMessage, []byte("hello"))
		_ = conn.Close()
	}
}

func TestStreamsAndWebSocketsTakeTheProxy(t *testing.T) {
	for _, c := range []struct {
		variable, scheme string
		start            func(http.Handler) *httptest.Server
		asked            string
	}{
		{"HTTP_PROXY", "http", httptest.NewServer, "CONNECT " + far + ":80, GET " + far},
		{"http_proxy", "http", httptest.NewTLSServer, "CONNECT " + far + ":80, GET " + far},
		{"HTTPS_PROXY", "https", httptest.NewTLSServer, "CONNECT " + far + ":443"},
		{"https_proxy", "https", httptest.NewServer, "CONNECT " + far + ":443"},
	} {
		t.Run(c.variable, func(t *testing.T) {
			options := Options{URL: serve(t, greet)}
			if c.scheme == "https" {
				options = serveTLS(t, greet)
				options.TLS.ServerName = "example.com"
			}
			via := forwardproxy.Start(t, c.variable, options.URL, c.start)
			options.URL = c.scheme + "://" + far + "/base?key=1"
			client := newClient(t, options)
			if via.TLS != nil {
				client.proxyTLS = &tls.Config{RootCAs: x509.NewCertPool()}
				client.proxyTLS.RootCAs.AddCert(via.Certificate())
			}
			expectFrame(t, openStream(t, client), "hello")
			socket, err := client.WebSocket(t.Context(), Request{})
			if err != nil {
				t.Fatal(err)
			}
			defer socket.Close()
			if expectFrame(t, socket, "hello"); via.Asked() != c.asked {
				t.Errorf("the proxy was asked for %s", via.Asked())
			}
		})
	}
}

func TestAProxyThatDoesNotLeadThere(t *testing.T) {
	for _, c := range []struct{ variable, value, cause, asked string }{
		{"no_proxy", ".invalid", "no such host", ""},
		{"HTTPS_PROXY", "http://ops:hunter2@PROXY", "407", "CONNECT " + far + ":443"},
		{"HTTPS_PROXY", "ftp://ops:hunter2@PROXY", `scheme "ftp"`, ""},
	} {
		via := forwardproxy.Start(t, "HTTPS_PROXY", serve(t, echo), httptest.NewServer)
		t.Setenv(c.variable, strings.Replace(c.value, "PROXY", via.Listener.Addr().String(), 1))
		err := newClient(t, Options{URL: "https://" + far}).Call(t.Context(), Request{}, nil)
		if !errors.Is(err, ErrUnreachable) || !strings.Contains(err.Error(), c.cause) || strings.Contains(err.Error(), "hunter2") || via.Asked() != c.asked {
			t.Errorf("%s gave %v, after %q", c.value, err, via.Asked())
		}
	}
}
