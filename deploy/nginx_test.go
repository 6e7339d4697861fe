//go:build unix

package deploy

import (
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

const nginxFrame = `daemon off; pid nginx.pid; error_log error.log info; events {}
http {
	access_log off;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	include snippet.conf;
}`

// startNginx runs the snippet on a socket that is already listening, so there is nothing to wait for.
func startNginx(t *testing.T, replica string) (url string, stopAndReadLogs func() string) {
	program, err := exec.LookPath("nginx")
	if err != nil {
		t.Skip("nginx is not installed")
	}
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	socket, err := listener.File()
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	folder := t.TempDir()
	accessLog := filepath.Join(folder, "access.log")
	local := strings.NewReplacer("listen 8000", "listen "+listener.Addr().String(), "/var/log/nginx/access.log", accessLog)
	for name, text := range map[string]string{
		"nginx.conf": nginxFrame, "snippet.conf": local.Replace(read(t, "nginx.conf")), "dragoman-replicas.conf": "server " + replica + ";",
	} {
		if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	nginx := exec.Command(program, "-e", "stderr", "-p", folder, "-c", filepath.Join(folder, "nginx.conf"))
	nginx.Env, nginx.ExtraFiles, nginx.Stderr = []string{"NGINX=3;"}, []*os.File{socket}, t.Output()
	if err := nginx.Start(); err != nil {
		t.Fatal(err)
	}
	stop := func() {
		_ = nginx.Process.Signal(syscall.SIGTERM)
		_ = nginx.Wait()
	}
	t.Cleanup(stop)
	return "http://" + listener.Addr().String(), func() string {
		stop()
		return read(t, accessLog) + read(t, filepath.Join(folder, "error.log"))
	}
}

func TestNginxPassesALoneTokenAndKeepsSecrets(t *testing.T) {
	proxy := startProxy(t, func(s *scripted.Stage) {
		s.Text("lone token")
		s.Hang()
	})
	url, stopAndReadLogs := startNginx(t, strings.TrimPrefix(proxy.URL, "http://"))
	get(t, url+"/healthz?bearer_token=secret")
	jwt := strings.Repeat("secret", 1500)
	if large := webtest.Send(t, http.MethodGet, url+"/healthz?bearer_token="+jwt+"&id_token="+jwt, "", "Authorization", "Bearer "+jwt); large.Status != http.StatusOK {
		t.Errorf("large tokens got %d %s", large.Status, large.Body)
	}
	if status, _ := get(t, url+"/metrics"); status != http.StatusNotFound {
		t.Errorf("/metrics gets %d", status)
	}
	webtest.Open(t, http.MethodPost, url+"/chat/agui/stream", `{"message":"hi","threadId":"t"}`, "Content-Type", "application/json").Until("lone token")
	if log := stopAndReadLogs(); !strings.Contains(log, "/healthz") || strings.Contains(log, "secret") {
		t.Errorf("the logs are %q", log)
	}
}

func TestNginxKeepsSecretsWhenAReplicaFails(t *testing.T) {
	replica := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) }))
	defer replica.Close()
	url, stopAndReadLogs := startNginx(t, replica.Listener.Addr().String())
	get(t, url+"/sse/stream?bearer_token=secret")
	if log := stopAndReadLogs(); !strings.Contains(log, replica.Listener.Addr().String()+" 502") || strings.Contains(log, "secret") {
		t.Errorf("the logs are %q", log)
	}
}
