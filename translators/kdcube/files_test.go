package kdcube_test

import (
	"testing"

	"github.com/dragoman/dragoman/translators/kdcube"
)

func FuzzFileRef(f *testing.F) {
	f.Add("acme", "a.b/c é", "dragoman:YQ.Yg.key")
	f.Add("", "", "dragoman:!.Yg.key")
	f.Fuzz(func(t *testing.T, tenant, session, text string) {
		want := kdcube.FileRef{Tenant: tenant, Session: session, Key: "key"}
		if got, ok := kdcube.ParseFileRef(want.String()); !ok || got != want {
			t.Errorf("%v came back as %v", want, got)
		}
		if got, ok := kdcube.ParseFileRef(text); ok && got.String() != text {
			t.Errorf("%q was read as %v", text, got)
		}
	})
}
