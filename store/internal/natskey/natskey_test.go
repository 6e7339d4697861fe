package natskey

import (
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/core"
)

func FuzzKeys(f *testing.F) {
	f.Add("a/b", "a.b")
	f.Add("/=/%3D", "*/>/ \xff")
	f.Add(strings.Repeat("/", 40), strings.Repeat("é", 200))
	f.Fuzz(func(t *testing.T, left, right string) {
		key, other := core.Key(strings.Split(left, "/")), core.Key(strings.Split(right, "/"))
		subject := Subject("root", key)
		if !server.IsValidPublishSubject(subject) || len(subject) > 2200 || strings.ContainsAny(subject, `"\#`) {
			t.Fatalf("%q is no usable subject", subject)
		}
		if (subject == Subject("root", other)) != (left == right) {
			t.Fatalf("%q and %q share a subject", key, other)
		}
		if parsed, err := Parse(string(Spell(key))); !slices.Equal(parsed, key) {
			t.Fatalf("%q came back as %q, %v", key, parsed, err)
		}
		_, _ = Parse(right) // damage must not panic
	})
}
