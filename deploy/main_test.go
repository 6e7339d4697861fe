package deploy

import (
	"net/http"
	"os"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
	"github.com/dragoman/dragoman/upstreams/table"
)

func TestMain(m *testing.M) { leaks.Main(m) }

// handOver is what a supervisor must allow beyond the drain time.
const handOver = 10 * time.Second

func read(t *testing.T, file string) string {
	t.Helper()
	text, err := os.ReadFile(file)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func decode(t *testing.T, text string, into any) {
	t.Helper()
	if err := yaml.Unmarshal([]byte(text), into); err != nil {
		t.Fatal(err)
	}
}

// validate does what the command of that name does.
func validate(t *testing.T, file string) *config.Config {
	t.Helper()
	cfg, err := config.Load(file)
	if err == nil {
		err = server.Check(server.Options{Config: cfg, Dialects: dialects.All(), TableUpstream: table.New})
	}
	if err != nil {
		t.Fatal(err)
	}
	return cfg
}

func startProxy(t *testing.T, script scripted.Script) *servertest.Proxy {
	t.Helper()
	return servertest.Start(t, server.Options{Dialects: dialects.All(), Routes: []core.Route{scripted.New(script).Route("agent")}})
}

func get(t *testing.T, url string) (status int, body string) {
	t.Helper()
	reply := webtest.Send(t, http.MethodGet, url, "")
	return reply.Status, reply.Body
}
