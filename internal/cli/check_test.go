package cli

import (
	"bytes"
	"encoding/json"
	"net/http"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/internal/check"
	"github.com/dragoman/dragoman/internal/testkit/webtest"
)

const (
	checkedStart  = `data: {"type":"RUN_STARTED","threadId":"t","runId":"r"}` + "\n\n"
	checkedFinish = `data: {"type":"RUN_FINISHED","threadId":"t","runId":"r","outcome":{"type":"cancelled"}}` + "\n\n"
)

func runCheck(input string, args ...string) (code int, out, problems string) {
	var stdout, stderr bytes.Buffer
	code = run(environment{in: strings.NewReader(input), out: &stdout, err: &stderr}, append([]string{"check"}, args...))
	return code, stdout.String(), stderr.String()
}

func TestCheckExitCodesAndFormats(t *testing.T) {
	whole := checkedStart + checkedFinish
	for _, c := range []struct {
		args, input string
		code        int
		says        string
	}{
		{"--dialect agui -", whole, 0, "PASS standard input as agui: 2 frames"},
		{"--dialect agui -", checkedStart, 1, "standard input:1: error S3"},
		{"--dialect agui --legacy -", whole, 1, "error A15"},
		{"--dialect agui -", strings.ReplaceAll(whole, "\n", "\r\n"), 0, "warning A1:"},
		{"--dialect agui --wire -", strings.ReplaceAll(whole, "\n", "\r\n"), 1, "error A1:"},
		{"--dialect agui --format json -", whole, 0, `"findings": []`},
		{"--dialect agui --format junit -", checkedFinish, 1, `type="A4"`},
		{"--dialect agui absent.sse", "", 1, "absent.sse"},
		{"--list --dialect koder", "", 0, "\nT5 "},
		{"--list --format json", "", 0, `"id": "H1"`},
		{"-", "", 2, "--dialect"},
		{"--dialect agui", "", 2, "one file or URL"},
		{"--dialect kodr absent.sse", "", 2, `did you mean "koder"`},
		{"--dialect koder --legacy -", "", 2, "only AG-UI"},
		{"--dialect koder --format xml -", "", 2, `"xml"`},
		{"--dialect koder grpc://127.0.0.1", "", 2, "http or https"},
		{"--dialect koder -H secret http://127.0.0.1", "", 2, "no colon"},
	} {
		code, out, problems := runCheck(c.input, strings.Fields(c.args)...)
		if code != c.code || !strings.Contains(out+problems, c.says) {
			t.Errorf("check %s: got %d, want %d and %q in:\n%s%s", c.args, code, c.code, c.says, out, problems)
		}
	}
}

func TestCheckSendsItsFlagsToALiveServer(t *testing.T) {
	server := webtest.StartAgent(t, webtest.Status(http.StatusUnauthorized))
	t.Setenv("DRAGOMAN_CHECK_TOKEN", "sesame")
	code, out, _ := runCheck("", "--dialect", "koder", "--format", "json", "-H", "x-team: blue", "--prompt", "Hi", "--agent", "a", server.URL+"/base")
	var report check.Report
	if err := json.Unmarshal([]byte(out), &report); err != nil {
		t.Fatalf("%v in %s", err, out)
	}
	if code != 1 || !strings.Contains(report.Findings[0].Message, "401") || report.Steps[1].Status != "skipped" {
		t.Fatalf("got %d and %s", code, out)
	}
	asked := server.Requests()[0]
	var body struct{ Prompt, Agent string }
	_ = json.Unmarshal([]byte(asked.Body), &body)
	got := strings.Join([]string{asked.Path, asked.Header.Get("Authorization"), asked.Header.Get("X-Team"), body.Prompt, body.Agent}, "|")
	if want := "/base/v1/agent/runs|Bearer sesame|blue|Hi|a"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
