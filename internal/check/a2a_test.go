package check

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

var asA2A = Options{Dialect: "a2a"}

func a2aRunOf(results ...string) (run string) {
	for _, result := range results {
		run += `data: {"jsonrpc":"2.0","id":1,"result":` + result + "}\n\n"
	}
	return run
}

const (
	a2aTask  = `{"task":{"id":"t","contextId":"c","status":{"state":"TASK_STATE_WORKING"}}}`
	a2aChunk = `{"artifactUpdate":{"taskId":"t","contextId":"c","artifact":{"artifactId":"a","parts":[{"text":"Hi"}]}}}`
	a2aDone  = `{"statusUpdate":{"taskId":"t","contextId":"c","status":{"state":"TASK_STATE_COMPLETED"}}}`
	oldTask  = `{"kind":"task","id":"t","contextId":"c","status":{"state":"working"}}`
	oldChunk = `{"kind":"artifact-update","taskId":"t","contextId":"c","artifact":{"artifactId":"a","parts":[{"kind":"text","text":"Hi"}]}}`
	oldDone  = `{"kind":"status-update","taskId":"t","contextId":"c","status":{"state":"completed"},"final":true}`
)

var a2aFixtures = []fixture{
	{"", asA2A, a2aRunOf(a2aTask, a2aChunk, a2aDone)},
	{"", asA2A, a2aRunOf(oldTask, oldChunk, oldDone)},
	{"", asA2A, a2aRunOf(a2aTask, swap(a2aDone, "COMPLETED", "INPUT_REQUIRED"))},
	{"", asA2A, a2aRunOf(`{"message":{"messageId":"m","role":"ROLE_AGENT","parts":[{"text":"Hi"}]}}`)},
	{"S3", asA2A, a2aRunOf(a2aTask, a2aChunk)},
	{"G1", asA2A, a2aRunOf(a2aTask, "{}", a2aDone)},
	{"G1", asA2A, swap(a2aRunOf(a2aTask, a2aDone), `"jsonrpc":"2.0",`, "")},
	{"G2", asA2A, a2aRunOf(swap(a2aTask, "TASK_STATE_WORKING", "working"), a2aDone)},
	{"G2", asA2A, a2aRunOf(oldTask, swap(oldChunk, `"kind":"text",`, ""), oldDone)},
	{"G3", asA2A, a2aRunOf(a2aChunk, a2aDone)},
	{"G4", asA2A, a2aRunOf(a2aTask, swap(a2aDone, `"t"`, `"u"`))},
	{"G5", asA2A, a2aRunOf(a2aTask, swap(a2aChunk, `"taskId"`, `"append":true,"taskId"`), a2aDone)},
	{"G6", asA2A, a2aRunOf(a2aTask, a2aDone, a2aChunk)},
	{"G7", asA2A, a2aRunOf(oldTask, swap(oldDone, "true", "false"))},
}

// startFakeA2A serves an agent of 0.3, whose card names another host.
func startFakeA2A(t *testing.T, fault string) string {
	cancels := make(chan struct{}, 8)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		has := func(text string) bool { return strings.Contains(string(body), text) }
		stream := func(results ...string) {
			w.Header().Set("Content-Type", "text/event-stream")
			w.Header().Set("Cache-Control", "no-cache")
			fmt.Fprint(w, a2aRunOf(results...))
			w.(http.Flusher).Flush()
		}
		switch {
		case r.Method == http.MethodGet:
			fmt.Fprint(w, `{"url":"http://stale.invalid/rpc"}`)
		case has("tasks/cancel"):
			cancels <- struct{}{}
			fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"result":`+swap(oldTask, "working", "canceled")+"}")
		case has("tasks/resubscribe") && fault != "":
			fmt.Fprint(w, `{"jsonrpc":"2.0","id":1,"error":{"code":-32004,"message":"no"}}`)
		case has("tasks/resubscribe"):
			stream(oldTask)
		case has("slow"):
			stream(oldTask, oldChunk)
			select {
			case <-cancels:
				stream(swap(oldDone, "completed", "canceled"))
			case <-r.Context().Done():
			}
		default:
			stream(oldTask, oldChunk, oldDone)
		}
	}))
	t.Cleanup(server.Close)
	return server.URL
}
