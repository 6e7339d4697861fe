package event_test

import (
	"bytes"
	"testing"

	"github.com/dragoman/dragoman/core/event"
)

func FuzzUnpacked(f *testing.F) {
	for _, seed := range []string{"data:text/plain;charset=utf-8;base64,aGk=", "data:,a%20b", "data:;base64", "https://example.com/a.png?b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, address string) {
		file, err := event.File{URL: address}.Unpacked()
		if err != nil || file.URL != "" {
			return
		}
		if again, err := (event.File{URL: file.DataURL()}).Unpacked(); err != nil || !bytes.Equal(again.Data, file.Data) {
			t.Errorf("%q gave %q, then %q, %v", address, file.Data, again.Data, err)
		}
	})
}
