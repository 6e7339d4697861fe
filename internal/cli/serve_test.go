//go:build unix

package cli

import (
	"bufio"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"

	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

func configFor(t *testing.T, folder, agent, more string) string {
	writeFile(t, folder, "acme.yaml", acmeTable)
	return writeFile(t, folder, "dragoman.yaml", "mappings: [acme.yaml]\nupstreams: [{dialect: acme, url: \""+agent+"\"}]\n"+more)
}

func TestReloadKeepsStreamsAndSurvivesABadFile(t *testing.T) {
	t.Parallel()
	folder, release := t.TempDir(), make(chan struct{})
	old, next := startAcme(t, "old agent", release), startAcme(t, "new agent", release)
	proxy := startChild(t, "serve", "--config", configFor(t, folder, old, ""))
	_, first := proxy.chat("1", "", "hi")
	readUntil(t, first, "old agent")

	configFor(t, folder, next, "limtis: {}\n")
	wantAll(t, proxy.signal(syscall.SIGHUP, "cannot reload"), "dragoman.yaml:3", "limtis")
	_, second := proxy.chat("2", "", "hi")
	readUntil(t, second, "old agent")

	configFor(t, folder, next, "limits: {body_size: 1MiB, runs: 50}\n")
	wantAll(t, proxy.signal(syscall.SIGHUP, "need a restart"), `"keys":["limits.body_size"]`)
	_, third := proxy.chat("3", "", "hi")
	readUntil(t, third, "new agent")

	close(release)
	readUntil(t, first, "RUN_FINISHED")
	readUntil(t, second, "RUN_FINISHED")
	readUntil(t, third, "RUN_FINISHED")
}

func TestDrainLetsLiveRunsFinish(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	proxy := startChild(t, "serve", "--config", configFor(t, t.TempDir(), startAcme(t, "hello", release), "timeouts: {drain: 1h}\n"))
	_, live := proxy.chat("1", "", "a private matter")
	readUntil(t, live, "hello")

	wantAll(t, proxy.signal(syscall.SIGTERM, "draining"), `"runs":1`)
	if status, _ := proxy.request("/readyz", ""); status != http.StatusServiceUnavailable {
		t.Errorf("/readyz gives %d", status)
	}
	status, refusal := proxy.chat("2", "", "hi")
	if readUntil(t, refusal, `"status":"draining"`); status != http.StatusServiceUnavailable {
		t.Errorf("a new run gets %d", status)
	}
	close(release)
	readUntil(t, live, "RUN_FINISHED")
	if line := readUntil(t, proxy.log, `"ending":"done"`); strings.Contains(line, "private") || strings.Contains(line, "hello") {
		t.Errorf("the log has message text: %s", line)
	}
	proxy.wantCleanExit()
}

func TestDrainEndsAtItsLimitOrASecondSignal(t *testing.T) {
	t.Parallel()
	for _, limit := range []string{"1ms", "1h"} {
		proxy := startChild(t, "serve", "--config", configFor(t, t.TempDir(), startAcme(t, "hello", nil), "timeouts: {drain: "+limit+"}\n"))
		_, live := proxy.chat("1", "", "hi")
		readUntil(t, live, "hello")
		if proxy.signal(syscall.SIGTERM, "draining"); limit == "1h" {
			proxy.signal(os.Interrupt, "stopped")
		}
		wantAll(t, readUntil(t, live, "RUN_ERROR"), "turn_interrupted")
		proxy.wantCleanExit()
	}
}

func TestServeExplainsWhyItCannotStart(t *testing.T) {
	data, upstream := t.TempDir(), "agui="+startAcme(t, "unused", nil)
	other := startChild(t, "serve", "--upstream", upstream, "--data", data)
	serve := func(args ...string) outcome {
		return dragoman("", append([]string{"serve", "--upstream", upstream, "--data", data, "--listen", "127.0.0.1:0"}, args...)...)
	}
	serve("--listen", strings.TrimPrefix(other.url, "http://")).want(t, 1, "the port is in use", "--listen")
	serve().want(t, 1, data, "in use by another process")
	serve("--listen", "0.0.0.0:0").want(t, 1, "no auth")
	serve("--config", "gone.yaml").want(t, 1, "gone.yaml")
	serve("--upstream", "hermse=http://127.0.0.1:9").want(t, 2, `did you mean "hermes"?`)
}

func TestDemoAnswersFromEveryAgentAndLeavesNothing(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	close(release)
	proxy := startChild(t, "serve", "--demo", "--config", configFor(t, t.TempDir(), startAcme(t, "configured agent", release), ""))
	readUntil(t, proxy.out, proxy.url+"/console")
	curl := regexp.MustCompile(`curl -N (\S+) .* -d '(.*)'`).FindStringSubmatch(readUntil(t, proxy.out, "curl"))
	wantAll(t, proxy.signal(syscall.SIGHUP, "reloaded"), `["acme","agui","hermes","kdcube","koder","a2a"]`)

	_, suggested := proxy.request(strings.TrimPrefix(curl[1], proxy.url), curl[2])
	_, usual := proxy.chat("default", "", "hi")
	readUntil(t, usual, "configured agent")
	var answers []*bufio.Scanner
	for _, agent := range demoDialects {
		_, lines := proxy.chat(agent, agent, "hi")
		answers = append(answers, lines)
	}
	for _, lines := range answers {
		for _, text := range []string{"REASONING", "get_weather", "simulated", "RUN_FINISHED"} {
			readUntil(t, lines, text)
		}
	}
	readUntil(t, suggested, "RUN_FINISHED")
	proxy.signal(syscall.SIGTERM, "stopped")
	proxy.wantCleanExit()
	if left, _ := filepath.Glob(filepath.Join(proxy.folder, "*")); len(left) > 0 {
		t.Errorf("it left %v", left)
	}
}

func TestDemoMakesWayOnlyIfItWasGivenNoAddress(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer taken.Close()
	cfg := config.Default()
	cfg.Listen = taken.Addr().String()
	for f, moves := range map[*serveFlags]bool{{demo: true}: true, {demo: true, listen: cfg.Listen}: false, {}: false} {
		listener, err := f.bind(cfg)
		if (err == nil) != moves {
			t.Errorf("%+v: %v", *f, err)
		}
		if err == nil {
			listener.Close()
		}
	}
}

func TestMockTakesAGUIAtAnyPathAndNoOtherDialect(t *testing.T) {
	t.Parallel()
	agent := startChild(t, "mock", "--dialect", "agui", "--scenario", "tools", "--pace", "0")
	for _, path := range []string{"/", "/agent", "/api/copilotkit/agent/default/run", aguiPath} {
		_, lines := agent.request(path, `{"messages":[{"id":"m","role":"user","content":"an error"}]}`)
		readUntil(t, lines, "search_ferries")
		readUntil(t, lines, "RUN_FINISHED")
	}
	if status, _ := agent.request("/api/sessions", ""); status < 400 {
		t.Errorf("a Hermes route gives %d", status)
	}
	agent.signal(syscall.SIGTERM, "")
	agent.wantCleanExit()
}

func TestMockReplaysARecordingOfAnotherDialect(t *testing.T) {
	t.Parallel()
	folder := t.TempDir()
	args := []string{"mock", "--dialect", "agui", "--pace", "0", "--mapping", writeFile(t, folder, "acme.yaml", acmeTable), "--from", "acme", "--replay"}
	agent := startChild(t, append(args, writeFile(t, folder, "run.sse", acmeRecording))...)
	for _, thread := range []string{"first", "second"} {
		_, lines := agent.chat(thread, "", "hi")
		readUntil(t, lines, "Günaydın")
		readUntil(t, lines, "RUN_FINISHED")
	}
	dragoman("", append(args, writeFile(t, folder, "other.sse", "event: token\ndata: {}\n\n"))...).want(t, 1, "other.sse", "no events of that dialect")
}

func TestOriginFlagLetsAPageIn(t *testing.T) {
	t.Parallel()
	const page = "http://localhost:5173"
	c := startChild(t, "serve", "--demo", "--origin", page)
	for origin, want := range map[string]string{page: `"run_id"`, "http://localhost:5174": "--origin URL"} {
		wantAll(t, webtest.Send(t, http.MethodPost, c.url+"/v1/agent/runs", `{"prompt":"hi"}`, "Origin", origin).Body, want)
	}
	dragoman("", "serve", "--demo", "--origin", "*").want(t, 2, "--origin: * cannot be allowed")
}
