package dialects_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"net/http"

	"github.com/dragoman/dragoman/proxy"
	"github.com/dragoman/dragoman/proxy/proxytest"
	"github.com/dragoman/dragoman/upstreams"
	"github.com/dragoman/dragoman/upstreams/table"
)

// withWidget gives the Go code that all tables share a table with both sides.
func withWidget(d proxy.Dialect) proxy.Dialect {
	d.Upstreams = map[string]upstreams.Factory{d.Name: table.New}
	d.Table = "dialect: " + d.Name + `
route: {path: /widget, read: {message: $q, session: $chat}, framing: ndjson}
encode:
  - {kind: text, json: {t: say, s: $text}}
  - {kind: done, json: {t: end, chat: $run.session}}
  - {kind: [error, cancelled], json: {t: fail, s: $message}}
request: {path: /widget, json: {q: $message, chat: $session}}
decode:
  - {when: {t: say}, emit: text, set: {text: $s}}
  - {when: {t: end}, emit: done}
  - {when: {t: fail}, emit: error, set: {message: $s}}
`
	return d
}

func askWidget(ctx context.Context, m proxytest.Message) (reply proxytest.Reply, err error) {
	body, _ := json.Marshal(map[string]string{"q": m.Text, "chat": m.Session})
	request, _ := http.NewRequestWithContext(ctx, http.MethodPost, m.URL+"/widget", bytes.NewReader(body))
	if request.Close = true; m.Token != "" {
		request.Header.Set("Authorization", "Bearer "+m.Token)
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return reply, err
	}
	defer response.Body.Close()
	for lines := json.NewDecoder(response.Body); ; {
		var frame struct{ T, S, Chat string }
		switch err := lines.Decode(&frame); frame.T {
		case "say":
			reply.Text += frame.S
		case "end":
			reply.Session = frame.Chat
			return reply, nil
		default:
			return reply, cmp.Or(err, fmt.Errorf("%s: %s", response.Status, frame.S))
		}
	}
}
