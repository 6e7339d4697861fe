package admission

import (
	"encoding/json"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/dragoman/dragoman/internal/config"
)

type message struct {
	Prompt string          `json:"prompt"`
	State  json.RawMessage `json:"state"`
	Files  []struct {
		Size int `json:"size"`
	} `json:"files"`
}

func smallGate(t testing.TB) *Controller {
	cfg := open()
	cfg.Limits.JSONDepth, cfg.Limits.BodySize = 3, config.KiB
	return newController(t, cfg)
}

func TestDecodeCopies(t *testing.T) {
	body := []byte("\ufeff" + `{"other":"\"[[[[\\","prompt":"café","state":[[1]]}` + "\r\n")
	var got message
	err := smallGate(t).Decode(body, &got)
	clear(body)
	if err != nil || got.Prompt != "café" || string(got.State) != "[[1]]" {
		t.Errorf("got %+v, %v", got, err)
	}
	if err := smallGate(t).Decode(nil, &got); err != nil {
		t.Errorf("an empty body gave %v", err)
	}
}

var badBodies = map[string]string{
	`{"prompt":"secret"`:               "it ends too early",
	`{"prompt":"secret"} x`:            "at byte 21",
	"{\"state\":\"secret\n\"}":         "not valid JSON",
	`{"state":"secret\x"}`:             "not valid JSON",
	"{\"prompt\":\"secret\xff\"}":      "not valid UTF-8",
	`["secret"]`:                       "the body must be an object, not a JSON array",
	`null`:                             "not null",
	`{"prompt":["secret"]}`:            `the field "prompt" must be a string, not a JSON array`,
	`{"files":[{"size":"secret"}]}`:    `the field "files.size" must be a whole number`,
	`{"files":[{"size":1.5}]}`:         `the field "files.size" must be a whole number`,
	`{"state":[[["secret"]]]}`:         "limits.json_depth is 3",
	strings.Repeat("secret", 1+1024/6): "limits.body_size is 1KiB",
}

func TestDecodeNamesTheCause(t *testing.T) {
	a := smallGate(t)
	for body, want := range badBodies {
		status := 400
		if len(body) > 1024 {
			status = 413
		}
		got := refusalOf(a.Decode([]byte(body), &message{}))
		if got.Status != status || !strings.Contains(got.Message, want) || strings.Contains(got.Message, "secret") {
			t.Errorf("%.40q gave %+v, want %d %q", body, got, status, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	for body := range badBodies {
		f.Add([]byte(body))
	}
	f.Add([]byte(`{"prompt":"\ud800","state":{"a":"\u00e9"}}`))
	a := smallGate(f)
	f.Fuzz(func(t *testing.T, body []byte) {
		var got message
		if err := a.Decode(body, &got); err != nil {
			if refusalOf(err).Status/100 != 4 {
				t.Errorf("not a refusal: %v", err)
			}
		} else if !utf8.ValidString(got.Prompt) || len(got.State) > 0 && !json.Valid(got.State) {
			t.Errorf("accepted %+v", got)
		}
	})
}
