package console_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
)

type explanation struct {
	Steps []struct {
		Rule, Problem, Suggestion string
		Events                    []string
	}
	Errors, Warnings []string
}

func (v *visitor) explain(table, recording string) explanation {
	v.t.Helper()
	text, _ := v.expect(http.StatusOK, "/api/explain", object{"table": table, "recording": recording})
	return decode[explanation](v.t, text)
}

func TestEachFrameOfARecordingIsExplained(t *testing.T) {
	v := visit(t, serve(t, nil, greet), "")
	got := v.explain(acmeTable, "event: chunk\ndata: {\"body\":\"a\"}\n\nevent: odd\ndata: {}\n\nevent: odd\ndata: {\"cut\n\n").Steps
	if len(got) != 3 || got[0].Rule != "table:4" || !slices.Equal(got[0].Events, []string{`text text="a"`}) ||
		!strings.HasPrefix(got[1].Suggestion, "{frame: odd,") || got[2].Problem == "" {
		t.Errorf("got %+v", got)
	}
	if got := v.explain(acmeTable+"  - {emit: txet}\n", "data: {}\n\n"); len(got.Errors) != 1 || !strings.HasPrefix(got.Errors[0], "table:6: ") {
		t.Errorf("got %+v", got)
	}
}

func TestATrialIsBounded(t *testing.T) {
	v := visit(t, serve(t, nil, greet), "")
	if got := v.explain(acmeTable, strings.Repeat("data: {}\n\n", 20_000)); len(got.Steps) != 500 || len(got.Errors) != 0 || len(got.Warnings) != 1 {
		t.Errorf("got %d steps, %v and %v", len(got.Steps), got.Errors, got.Warnings)
	}
	const cubic = "dialect: acme\ndecode: [{emit: state, set: {value: {$map: [$, {$map: [$, {$map: [$, 1]}]}]}}}]"
	if got := v.explain(cubic, "data: ["+strings.Repeat("1,", 999)+"1]\n\n"); len(got.Errors) != 1 || !strings.Contains(got.Errors[0], "limit of work") {
		t.Errorf("got %+v", got)
	}
	for _, path := range []string{"/api/draft", "/api/explain"} {
		v.expect(http.StatusRequestEntityTooLarge, path, object{"table": acmeTable, "recording": strings.Repeat("x", 256<<10+1)})
	}
}

func TestSkippedFramesAreCountedAndSampledWithoutSecrets(t *testing.T) {
	agent := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprint(w, "event: chunk\ndata: {\"body\":\"a\"}\n\n")
		for n := range 8 {
			fmt.Fprintf(w, "data: ping %d token-of-the-agent\n\n", max(n, 1))
		}
		fmt.Fprint(w, "event: bye\ndata: {\"title\":\"t\"}\n\n")
	}))
	defer agent.Close()
	cfg := withAcme(t, agent.URL)
	cfg.Upstreams[0].Headers = map[string]string{"Authorization": "Bearer token-of-the-agent"}
	v := visit(t, serve(t, cfg, greet), "")
	id := v.start(object{"message": "go"}).ID
	v.watch(id, 0).until("done")
	text, _ := v.expect(http.StatusOK, "/api/unmatched?run="+id, nil)
	got := decode[struct {
		Skipped int
		Samples []struct{ Data string }
	}](t, text)
	if got.Skipped != 8 || len(got.Samples) != 5 || got.Samples[1].Data != "ping 2 [hidden]" {
		t.Errorf("got %s", text)
	}
}
