package dialects_test

import (
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/dialects"
	"github.com/dragoman/dragoman/mapping"
)

// This is all that a program could do with the package at commit 8e80d6b, and apidiff cannot see it.
func TestTheReleasedUseOfAllStillWorks(t *testing.T) {
	all := dialects.All()
	for i, name := range []string{"agui", "hermes", "kdcube", "koder", "openai", "anthropic", "vercel"} {
		if all[i].Name != name || all[i].Decoder(mapping.BuiltIn(name)) == nil {
			t.Fatalf("dialect %d is %s, not %s with a decoder", i, all[i].Name, name)
		}
	}
	agui, hermes := all[0], all[1]
	if agui.Upstreams["kap"] == nil || agui.Mount == nil {
		t.Error("agui has lost a side")
	}
	var out strings.Builder
	encoder := agui.Encoder(mapping.BuiltIn(agui.Name), &event.Run{ID: "r", Session: "s"})
	encode := func(e *event.Event) { encoder.Encode(e, func(frame *event.Frame) { out.Write(frame.Data) }) }
	encode(event.New(event.Start))
	err := hermes.Decoder(mapping.BuiltIn(hermes.Name)).Decode(&event.Frame{Name: []byte("token"), Data: []byte(`{"text":"Hi"}`)}, encode)
	if err != nil || !strings.Contains(out.String(), `"delta":"Hi"`) {
		t.Errorf("got %s, %v", &out, err)
	}
}
