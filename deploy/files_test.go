package deploy

import (
	"encoding/json"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/sim/scripted"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
)

// scrape returns the metrics of a proxy that has had a run and a refusal, and so has every series.
func scrape(t *testing.T) string {
	ended := make(chan struct{})
	agent := scripted.New(func(s *scripted.Stage) {
		s.Text("hello")
		s.Done()
	})
	proxy := servertest.Start(t, server.Options{Routes: []core.Route{agent.Route("agent")}, OnRunEnd: func(core.RunInfo) { close(ended) }})
	if _, err := proxy.Host().Engine.Start(t.Context(), core.Request{Prompt: "hi", Dialect: "agui"}); err != nil {
		t.Fatal(err)
	}
	<-ended
	get(t, proxy.URL+"/nowhere")
	_, metrics := get(t, proxy.URL+"/metrics")
	return metrics
}

var (
	metricName  = regexp.MustCompile(`(\w+)\{job=`)
	groupLabels = regexp.MustCompile(`by \(([^)]*)\)`)
)

func TestDashboardQueriesNameRealMetricsAndLabels(t *testing.T) {
	var dashboard struct {
		Panels []struct {
			Title   string
			Targets []struct{ Expr string }
		}
	}
	if err := json.Unmarshal([]byte(read(t, "grafana.json")), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatalf("%d panels, %v", len(dashboard.Panels), err)
	}
	metrics := scrape(t)
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			name := metricName.FindStringSubmatch(target.Expr)[1]
			sample := regexp.MustCompile(`(?m)^` + name + `[ {].*`).FindString(metrics)
			if sample == "" && (runtime.GOOS == "linux" || !strings.HasPrefix(name, "process_")) {
				t.Errorf("%s: there is no metric %s", panel.Title, name)
			}
			for _, group := range groupLabels.FindAllStringSubmatch(target.Expr, -1) {
				for label := range strings.SplitSeq(group[1], ", ") {
					if !regexp.MustCompile(`[{,]` + label + `=`).MatchString(sample) {
						t.Errorf("%s: %s has no label %s", panel.Title, name, label)
					}
				}
			}
		}
	}
}

func TestManualListsEveryMetric(t *testing.T) {
	manual := read(t, "../docs/operations.md")
	for _, match := range regexp.MustCompile(`# TYPE (dragoman_\w+)`).FindAllStringSubmatch(scrape(t), -1) {
		if !strings.Contains(manual, "`"+match[1]+"`") {
			t.Errorf("%s is not in docs/operations.md", match[1])
		}
	}
}

func TestComposeHangsTogether(t *testing.T) {
	var compose struct {
		Services map[string]struct {
			Build   struct{ Context, Dockerfile string }
			Volumes []string
			Grace   time.Duration `yaml:"stop_grace_period"`
		}
	}
	decode(t, read(t, "compose/compose.yaml"), &compose)
	for name, service := range compose.Services {
		files := []string{filepath.Join(service.Build.Context, service.Build.Dockerfile)}
		for _, volume := range service.Volumes {
			if source, _, _ := strings.Cut(volume, ":"); strings.HasPrefix(source, ".") {
				files = append(files, source)
			}
		}
		for _, file := range files {
			if _, err := os.Stat(filepath.Join("compose", file)); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	}
	t.Setenv("CHAT_TOKEN", "the-token-of-the-demo")
	t.Setenv("DATABASE_PASSWORD", "secret")
	cfg := validate(t, "compose/dragoman.yaml")
	for _, host := range regexp.MustCompile(`[/@]([\w-]+):\d`).FindAllStringSubmatch(cfg.Cluster.URL+cfg.Storage.URL+cfg.Upstreams[0].URL, -1) {
		if _, ok := compose.Services[host[1]]; !ok {
			t.Errorf("the configuration names %s, which is no service", host[1])
		}
	}
	replicas := regexp.MustCompile(`server ([\w-]+):8080;`).FindAllStringSubmatch(read(t, "compose/replicas.conf"), -1)
	if len(replicas) != 2 {
		t.Errorf("nginx has %d replicas", len(replicas))
	}
	for _, replica := range replicas {
		if grace := compose.Services[replica[1]].Grace; grace < cfg.Timeouts.Drain+handOver {
			t.Errorf("%s is killed after %v, before it has drained", replica[1], grace)
		}
	}
}

func find(t *testing.T, file, pattern string) string {
	t.Helper()
	match := regexp.MustCompile("(?m)" + pattern).FindStringSubmatch(read(t, file))
	if match == nil {
		t.Fatalf("%s has no %s", file, pattern)
	}
	return match[1]
}

func TestUnitLetsTheProxyDrain(t *testing.T) {
	grace, err := time.ParseDuration(find(t, "dragoman.service", `^TimeoutStopSec=(\d+)$`) + "s")
	if err != nil || grace < config.Default().Timeouts.Drain+handOver {
		t.Errorf("it is killed after %v (%v)", grace, err)
	}
}

func TestImageMatchesTheModule(t *testing.T) {
	if image, module := find(t, "Dockerfile", `golang:(\S+)`), find(t, "../go.mod", `^go (\S+)`); image != module {
		t.Errorf("the image has Go %s, and go.mod wants %s", image, module)
	}
	if user := find(t, "Dockerfile", `^USER (\d+)`); user != find(t, chart+"/templates/deployment.yaml", `runAsUser: ([1-9]\d*)`) {
		t.Errorf("the image's user %s is not the chart's", user)
	}
}

func TestModuleCanBeInstalledFromItsURL(t *testing.T) {
	if directive := regexp.MustCompile(`(?m)^(replace|exclude)\b`).FindString(read(t, "../go.mod")); directive != "" {
		t.Errorf("go install refuses a go.mod with %s", directive)
	}
}

func TestReleaseNamesWhatExists(t *testing.T) {
	var release struct {
		Builds []struct {
			Main    string
			Ldflags []string
		}
		Archives []struct{ Files []string }
	}
	decode(t, read(t, "../.goreleaser.yaml"), &release)
	build := release.Builds[0]
	declared := find(t, filepath.Join("..", build.Main, "main.go"), `^var (.*) string$`)
	for _, set := range regexp.MustCompile(`-X main\.(\w+)=`).FindAllStringSubmatch(build.Ldflags[0]+read(t, "Dockerfile"), -1) {
		if !strings.Contains(declared, set[1]) {
			t.Errorf("the linker is told to set main.%s, which does not exist", set[1])
		}
	}
	for _, file := range release.Archives[0].Files {
		if _, err := os.Stat(filepath.Join("..", file)); err != nil && !strings.Contains(file, "*") {
			t.Error(err)
		}
	}
}
