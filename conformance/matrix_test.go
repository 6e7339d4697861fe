package conformance

import (
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/sim/scripted"
)

var (
	transports = []string{"agui", "kap", "hermes", "kdcube", "kdcube+socketio", "koder", "koder+ws", "koder+grpc", "openai"}
	endings    = []event.Kind{event.Done, event.Cancelled, event.Error}
)

// busyTurn has reasoning, parallel calls of which one fails, a child, and text that needs escapes.
func busyTurn(ending event.Kind) []*event.Event {
	const text, id, name, child, args, result = event.FieldText, event.FieldID, event.FieldName, event.FieldChild, event.FieldArgs, event.FieldResult
	return []*event.Event{
		made(event.Reasoning, fields{text: "Two \"lookups\"\tat once."}),
		made(event.ToolStart, fields{id: "a", name: "weather", args: raw(`{"city":"東京","days":[1,2]}`)}),
		made(event.ToolStart, fields{id: "b", name: "tides", args: raw(`{"port":null}`)}),
		made(event.ToolEnd, fields{id: "b", result: "no such port", event.FieldFailed: true}),
		made(event.ToolEnd, fields{id: "a", result: raw(`{"rain":true}`)}),
		made(event.ChildStart, fields{child: "scout", name: "scout", text: "Look outside"}),
		made(event.ToolStart, fields{child: "scout", id: "c", name: "window", args: raw(`{}`)}),
		made(event.ToolEnd, fields{child: "scout", id: "c", result: "grey"}),
		made(event.Text, fields{child: "scout", text: "Clouds."}),
		made(event.ChildEnd, fields{child: "scout", event.FieldStatus: "done"}),
		made(event.Text, fields{text: "Rain in 東京 🙂\r\n"}),
		made(event.Text, fields{text: "\ndata: </script>\u2028\\"}),
		made(ending, fields{event.FieldMessage: "that is all"}),
	}
}

// playBusyTurn ends as the prompt says.
func playBusyTurn(stage *scripted.Stage) {
	for _, ending := range endings {
		if stage.Turn.Prompt == ending.String() {
			stage.Emit(busyTurn(ending)...)
		}
	}
}

// chatter sends a message to an upstream, and sums up the reply.
type chatter func(t *testing.T, upstream string, message event.Message) *digest

func (c client) digest(t *testing.T, upstream string, message event.Message) *digest {
	got := newDigest()
	must(t, c.chat(t, upstream, message, got.add))
	return got
}

// overHTTP2 returns the address of a relay that reaches base by HTTP/2 alone.
func overHTTP2(t *testing.T, base string, transport *http.Transport) string {
	target, err := url.Parse(base)
	must(t, err)
	transport.Protocols = new(http.Protocols)
	transport.Protocols.SetHTTP2(true)
	transport.Protocols.SetUnencryptedHTTP2(true)
	relay := httptest.NewServer(&httputil.ReverseProxy{
		Rewrite: func(r *httputil.ProxyRequest) { r.SetURL(target) }, Transport: transport, FlushInterval: -1,
		ModifyResponse: func(response *http.Response) error {
			if response.ProtoMajor != 2 {
				t.Errorf("the proxy answered in %s", response.Proto)
			}
			return nil
		},
	})
	t.Cleanup(func() {
		relay.CloseClientConnections()
		relay.Close()
		transport.CloseIdleConnections()
	})
	return relay.URL
}

func replayed(base string) chatter {
	return func(t *testing.T, upstream string, message event.Message) *digest {
		var run struct {
			ID string `json:"run_id"`
		}
		body := toJSON(map[string]string{"prompt": message.Text, "agent": upstream})
		must(t, json.NewDecoder(send(t, "", http.MethodPost, base+"/v1/agent/runs", body).Body).Decode(&run))
		send(t, "", http.MethodGet, base+"/v1/agent/runs/"+run.ID+"/stream", "").Text()
		return decode(t, "koder", send(t, "", http.MethodGet, base+"/v1/agent/runs/"+run.ID+"/replay", "").Text())
	}
}

func TestEveryUpstreamTransportReachesEveryClient(t *testing.T) {
	t.Parallel()
	proxy := startProxy(t, startAgent(t, nil, playBusyTurn).URL, transports).URL
	clients := map[string]chatter{"jsonl": replayed(proxy)}
	for _, transport := range transports {
		clients[transport] = client{base: proxy, transport: transport}.digest
	}
	relay := overHTTP2(t, proxy, new(http.Transport))
	for _, dialect := range fourDialects {
		clients[dialect+"+h2"] = client{base: relay, transport: dialect}.digest
	}
	for _, from := range transports {
		for to, chat := range clients {
			t.Run(from+" to "+to, func(t *testing.T) {
				t.Parallel()
				for _, ending := range endings {
					newDigest(busyTurn(ending)...).require(t, chat(t, from, event.Message{Text: ending.String()}))
				}
			})
		}
	}
}

func describe(files []event.File) string {
	var lines []string
	for _, file := range files {
		lines = append(lines, fmt.Sprintf("%s %s %x", file.Name, file.Mime, sha256.Sum256(file.Data)))
	}
	return strings.Join(lines, "\n")
}

func TestAttachmentsArriveIntactInEveryPair(t *testing.T) {
	t.Parallel()
	everyByte := make([]byte, 20_001)
	for i := range everyByte {
		everyByte[i] = byte(i * 7)
	}
	files := []event.File{
		{Name: "東京 report.pdf", Mime: "application/pdf", Data: everyByte},
		{Name: "notes.bin", Mime: "application/octet-stream", Data: []byte("\r\n--boundary--\r\n\x00\xff")},
	}
	agent := startAgent(t, nil, func(stage *scripted.Stage) {
		stage.Text(stage.Turn.Prompt + "\n" + describe(stage.Turn.Files))
		stage.Done()
	})
	takers := slices.DeleteFunc(slices.Clone(transports), func(transport string) bool { return transport == "kap" })
	proxy := startProxy(t, agent.URL, takers).URL
	for _, from := range takers {
		for _, to := range takers {
			t.Run(to+" to "+from, func(t *testing.T) {
				t.Parallel()
				want := newDigest(made(event.Text, fields{event.FieldText: "Read these\n" + describe(files)}), event.New(event.Done))
				want.require(t, client{base: proxy, transport: to}.digest(t, from, event.Message{Text: "Read these", Files: files}))
			})
		}
	}
}
