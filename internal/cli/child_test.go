//go:build unix

package cli

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

// patience only keeps a broken test from hanging.
const patience = 2 * time.Minute

// child is dragoman in a process of its own, with an empty folder as its home, temporary and working folder.
type child struct {
	t        *testing.T
	cmd      *exec.Cmd
	out, log *bufio.Scanner
	url      string
	folder   string
}

func startChild(t *testing.T, args ...string) *child {
	t.Helper()
	program, err := os.Executable()
	if err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	c := &child{t: t, cmd: exec.CommandContext(ctx, program, append(args, "--listen", "127.0.0.1:0")...), folder: t.TempDir()}
	c.cmd.Dir, c.cmd.Env = c.folder, []string{asProgram + "=1", "HOME=" + c.folder, "TMPDIR=" + c.folder, "GORACE=atexit_sleep_ms=0"}
	out, _ := c.cmd.StdoutPipe() // these fail only once it has started
	log, _ := c.cmd.StderrPipe()
	c.out, c.log = bufio.NewScanner(out), bufio.NewScanner(log)
	if err := c.cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		cancel()
		_ = c.cmd.Wait()
	})
	var listening struct{ URL string }
	if err := json.Unmarshal([]byte(readUntil(t, c.log, "listening")), &listening); err != nil {
		t.Fatal(err)
	}
	c.url = listening.URL
	return c
}

// signal returns the log line with which the child acknowledges it.
func (c *child) signal(signal os.Signal, logged string) string {
	c.t.Helper()
	if err := c.cmd.Process.Signal(signal); err != nil {
		c.t.Fatal(err)
	}
	return readUntil(c.t, c.log, logged)
}

func (c *child) wantCleanExit() {
	c.t.Helper()
	var rest []string
	for c.log.Scan() {
		rest = append(rest, c.log.Text())
	}
	if err := c.cmd.Wait(); err != nil {
		c.t.Errorf("%v:\n%s", err, strings.Join(rest, "\n"))
	}
}

// request sends a GET, or a POST if there is a body.
func (c *child) request(path, body string) (status int, lines *bufio.Scanner) {
	c.t.Helper()
	method := http.MethodGet
	if body != "" {
		method = http.MethodPost
	}
	response := webtest.Open(c.t, method, c.url+path, body, "Content-Type", "application/json")
	return response.Status, bufio.NewScanner(response.Body)
}

func (c *child) chat(thread, agent, message string) (status int, lines *bufio.Scanner) {
	c.t.Helper()
	return c.request(aguiPath, fmt.Sprintf(`{"threadId":%q,"system_type":%q,"message":%q}`, thread, agent, message))
}

// startAcme is an agent that says its name, and ends the run once release is closed.
func startAcme(t *testing.T, name string, release <-chan struct{}) string {
	return webtest.StartAgent(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprintf(w, "event: chunk\ndata: {\"body\":%q}\n\n", name)
		w.(http.Flusher).Flush()
		select {
		case <-release:
			fmt.Fprint(w, "event: bye\ndata: {}\n\n")
		case <-r.Context().Done():
		}
	}).URL
}
