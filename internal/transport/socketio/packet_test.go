package socketio

import (
	"bytes"
	"encoding/json"
	"fmt"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

var packetCases = map[string]string{ // kind, attachments, namespace, id, data
	"0":                       "0 0  -1 ",
	`0/admin,{"a":1}`:         `0 0 /admin -1 {"a":1}`,
	"1/admin":                 "1 0 /admin -1 ",
	`20["a"]`:                 `2 0  0 ["a"]`,
	`52-/admin,12["a",{}]`:    `2 2 /admin 12 ["a",{}]`,
	`61-7[]`:                  "3 1  7 []",
	`4"no"`:                   `4 0  -1 "no"`,
	"":                        "",
	"7":                       "",
	"0[]":                     "",
	"3[]":                     "",
	`5-["a"]`:                 "",
	`51["a"]`:                 "",
	`299999999999999999["a"]`: "",
}

func TestParsePacket(t *testing.T) {
	for text, want := range packetCases {
		got := ""
		if p, err := parsePacket([]byte(text)); err == nil {
			got = fmt.Sprintf("%c %d %s %d %s", p.kind, p.attachments, p.namespace, p.id, p.data)
		}
		if got != want {
			t.Errorf("%q: got %q, want %q", text, got, want)
		}
	}
}

// Whatever parses must be safe to take apart, and if it is JSON, must survive encoding.
func FuzzPacket(f *testing.F) {
	for text := range packetCases {
		f.Add([]byte(text))
	}
	f.Fuzz(func(t *testing.T, text []byte) {
		p, err := parsePacket(text)
		if err != nil {
			return
		}
		_ = refusalOf(p.data)
		if p.kind != kindEvent {
			return
		}
		var frame event.Frame
		new(Client).split(p.data, &frame)
		parts := items(jsonscan.Cleaned(p.data))
		if len(parts) == 0 {
			return
		}
		if len(parts) > 1 && !json.Valid(frame.Data) {
			t.Errorf("%q has the argument %q", text, frame.Data)
		}
		var values []any
		for _, part := range parts {
			values = append(values, json.RawMessage(part))
		}
		m, err := encode(p.kind, p.id, values)
		if err != nil {
			t.Fatalf("%q: %v", text, err)
		}
		again, err := parsePacket(m.text[1:])
		if err != nil || again.id != p.id || len(items(again.data)) != len(parts) || bytes.IndexByte(m.text, separator) >= 0 {
			t.Errorf("%q became %q (%v)", text, m.text, err)
		}
	})
}
