package admission

import (
	"encoding/json"
	"errors"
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

func withSmallLimits(t testing.TB) *Controller {
	cfg := open()
	cfg.Limits.JSONDepth, cfg.Limits.BodySize = 3, config.KiB
	return newController(t, cfg)
}

func TestDecodeCopies(t *testing.T) {
	body := []byte("\ufeff" + `{"other":"\"[[[[\\","prompt":"café","state":[[1]]}` + "\r\n")
	var got message
	err := withSmallLimits(t).Decode(body, &got)
	clear(body)
	if err != nil || got.Prompt != "café" || string(got.State) != "[[1]]" {
		t.Errorf("got %+v, %v", got, err)
	}
	if err := withSmallLimits(t).Decode(nil, &got); err != nil {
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
	a := withSmallLimits(t)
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
	a := withSmallLimits(f)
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

func TestDecodeRefusesWhatWouldOutgrowTheMemoryLimit(t *testing.T) {
	cfg := open()
	cfg.Limits.Memory, cfg.Limits.BodySize = config.MiB, config.MiB
	a, objects := newController(t, cfg), strings.Repeat("{},", 4000)
	if err := a.Decode([]byte(`{"prompt":"`+objects+`"}`), new(message)); err != nil {
		t.Errorf("braces within a string gave %v", err)
	}
	err := a.Decode([]byte(`{"files":[`+objects+`{}]}`), new(message))
	if refusal, ok := errors.AsType[*Refusal](err); !ok || refusal.Status != 413 || !strings.Contains(refusal.Message, "limits.memory is 1MiB") {
		t.Errorf("got %v", err)
	}
}
