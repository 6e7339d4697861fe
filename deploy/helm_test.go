package deploy

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"
	"text/template"
	"time"

	"go.yaml.in/yaml/v3"
)

const chart = "helm/dragoman"

type values = map[string]any

// render uses Helm where it is installed. It takes minutes to build, so elsewhere
// text/template stands in, with the few functions that the chart keeps to.
func render(t *testing.T, overrides string) (string, error) {
	t.Helper()
	if _, err := exec.LookPath("helm"); err == nil {
		helm := exec.Command("helm", "template", "chat", chart, "--values", "-")
		helm.Stdin = strings.NewReader(overrides)
		out, err := helm.CombinedOutput()
		if err != nil {
			return "", errors.New(string(out))
		}
		return string(out), nil
	}
	var defaults, given values
	decode(t, read(t, chart+"/values.yaml"), &defaults)
	decode(t, overrides, &given)
	data := values{"Values": merge(defaults, given), "Release": values{"Name": "chat", "Service": "Helm"}, "Chart": values{"AppVersion": "1"}}
	root := template.New("")
	template.Must(root.Funcs(helmFunctions(root)).ParseGlob(chart + "/templates/*"))
	files, _ := filepath.Glob(chart + "/templates/*.yaml")
	var out strings.Builder
	for _, file := range files {
		out.WriteString("\n---\n")
		if err := root.ExecuteTemplate(&out, filepath.Base(file), data); err != nil {
			return "", err
		}
	}
	return out.String(), nil
}

func helmFunctions(root *template.Template) template.FuncMap {
	return template.FuncMap{
		"include": func(name string, data any) (string, error) {
			var out strings.Builder
			err := root.ExecuteTemplate(&out, name, data)
			return out.String(), err
		},
		"toYaml": func(value any) (string, error) {
			text, err := yaml.Marshal(value)
			return strings.TrimSuffix(string(text), "\n"), err
		},
		"nindent": func(n int, text string) string {
			return strings.ReplaceAll("\n"+text, "\n", "\n"+strings.Repeat(" ", n))
		},
		"quote":     func(value any) string { return strconv.Quote(fmt.Sprint(value)) },
		"contains":  func(part, text string) bool { return strings.Contains(text, part) },
		"sha256sum": func(text string) string { return fmt.Sprintf("%x", sha256.Sum256([]byte(text))) },
		"fail":      func(message string) (string, error) { return "", errors.New(message) },
		"int":       func(n int) int { return n },
		"add":       func(a, b, c int) int { return a + b + c },
	}
}

func merge(base, over values) values {
	for key, value := range over {
		inner, isMap := value.(values)
		if old, wasMap := base[key].(values); isMap && wasMap {
			value = merge(old, inner)
		}
		base[key] = value
	}
	return base
}

type probe struct {
	HTTPGet struct{ Path string } `yaml:"httpGet"`
}

type manifest struct {
	Kind       string
	Data       map[string]string
	StringData map[string]string `yaml:"stringData"`
	Spec       struct {
		Strategy struct{ Type string }
		Template struct {
			Spec struct {
				Grace      int `yaml:"terminationGracePeriodSeconds"`
				Containers []struct {
					Env       []struct{ Name, Value string }
					Liveness  probe `yaml:"livenessProbe"`
					Readiness probe `yaml:"readinessProbe"`
				}
			}
		}
	}
}

func manifests(t *testing.T, overrides string) map[string]manifest {
	t.Helper()
	text, err := render(t, overrides)
	if err != nil {
		t.Fatal(err)
	}
	byKind := map[string]manifest{}
	for documents := yaml.NewDecoder(strings.NewReader(text)); ; {
		var m manifest
		if err := documents.Decode(&m); errors.Is(err, io.EOF) {
			return byKind
		} else if err != nil {
			t.Fatalf("%v in\n%s", err, text)
		}
		if m.Kind != "" {
			byKind[m.Kind] = m
		}
	}
}

const loneReplica = `
config:
  upstreams: [{dialect: agui, url: "http://agent/run"}]
  auth: {tokens: [{token: "${BOB_TOKEN}", user: bob}]}
secrets: {values: {BOB_TOKEN: "a:\"long\"token#of{Bob's}"}, files: certificates}
drain: {seconds: 120}
`

func TestChartRendersAConfigurationThatServes(t *testing.T) {
	for name, c := range map[string]struct {
		values, strategy string
		kinds            []string
		drain            time.Duration
	}{
		"cluster":            {read(t, chart+"/example-values.yaml"), "RollingUpdate", []string{"ConfigMap", "Deployment", "PodDisruptionBudget", "Service"}, 25 * time.Second},
		"lone on PostgreSQL": {strings.Replace(loneReplica, "config:\n", "config:\n  storage: {url: \"${DATABASE_URL}\"}\n", 1), "Recreate", []string{"ConfigMap", "Deployment", "Secret", "Service"}, 2 * time.Minute},
		"lone":               {loneReplica, "Recreate", []string{"ConfigMap", "Deployment", "PersistentVolumeClaim", "Secret", "Service"}, 2 * time.Minute},
	} {
		t.Run(name, func(t *testing.T) {
			all := manifests(t, c.values)
			deployment := all["Deployment"].Spec
			if kinds := slices.Sorted(maps.Keys(all)); !slices.Equal(kinds, c.kinds) || deployment.Strategy.Type != c.strategy {
				t.Fatalf("rendered %v with the strategy %s", kinds, deployment.Strategy.Type)
			}
			pod := deployment.Template.Spec
			container := pod.Containers[0]
			t.Setenv("DATABASE_URL", "postgres://dragoman@postgres:5432/dragoman")
			t.Setenv("ALICE_TOKEN", "the-token-of-alice")
			for name, value := range all["Secret"].StringData {
				t.Setenv(name, value)
			}
			for _, variable := range container.Env {
				t.Setenv(variable.Name, variable.Value)
			}
			folder := t.TempDir()
			for name, text := range all["ConfigMap"].Data {
				if err := os.WriteFile(filepath.Join(folder, name), []byte(text), 0o600); err != nil {
					t.Fatal(err)
				}
			}
			cfg := validate(t, filepath.Join(folder, "dragoman.yaml"))
			if grace := time.Duration(pod.Grace) * time.Second; cfg.Timeouts.Drain != c.drain || grace < c.drain+handOver {
				t.Errorf("drains for %v, and is killed after %v", cfg.Timeouts.Drain, grace)
			}
			url := startProxy(t, nil).URL
			for _, p := range []probe{container.Liveness, container.Readiness} {
				if status, _ := get(t, url+p.HTTPGet.Path); status != 200 {
					t.Errorf("the probe %q gets %d", p.HTTPGet.Path, status)
				}
			}
		})
	}
}

func TestChartRefusesValuesThatCannotWork(t *testing.T) {
	for overrides, want := range map[string]string{
		"{}": "config.upstreams",
		`config: {upstreams: [{dialect: agui, url: "http://agent"}]}`: "config.auth",
		loneReplica + "replicas: 2":                                   "config.cluster.url",
	} {
		if _, err := render(t, overrides); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error about %s", overrides, err, want)
		}
	}
}
