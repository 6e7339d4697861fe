package kdcube_test

import (
	"testing"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/kdcube"
)

func TestADenialEndsATurnThatSaysNoMore(t *testing.T) {
	const (
		denied = `{"type":"rate_limit.denied","event":{"status":"error"},"data":{"rate_limit":{"user_message":"Slow down"}}}`
		idle   = `{"type":"conv.status","data":{"state":"idle"}}`
		failed = `{"type":"conv.status","data":{"state":"error"}}`
		delta  = `{"type":"chat.delta","delta":{"marker":"answer","index":0,"text":"a"}}`
		cause  = `{"type":"chat.error","data":{"error":"Over quota"}}`
	)
	for _, c := range []struct{ next, want string }{{denied, "Slow down"}, {idle, "Slow down"}, {failed, "Slow down"}, {cause, "Over quota"}, {delta, ""}} {
		var got string
		emit := func(e *event.Event) {
			if e.Kind == event.Error {
				got += e.Text(event.FieldMessage)
			}
		}
		d := kdcube.NewDecoder(mapping.BuiltIn("kdcube"))
		for _, data := range []string{denied, c.next} {
			if err := d.Decode(&event.Frame{Name: []byte("chat_service"), Data: []byte(data)}, emit); err != nil {
				t.Fatal(err)
			}
		}
		if d.End(emit); got != c.want {
			t.Errorf("after %s the error is %q, want %q", c.next, got, c.want)
		}
	}
}
