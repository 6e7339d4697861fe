package translators

import (
	"bytes"
	"testing"

	"github.com/dragoman/dragoman/core/event"
)

func FuzzUnpackFile(f *testing.F) {
	for _, seed := range []string{"data:text/plain;charset=utf-8;base64,aGk=", "data:,a%20b", "data:;base64", "https://example.com/a.png?b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, address string) {
		file, err := UnpackFile(event.File{URL: address})
		if err != nil || file.URL != "" {
			return
		}
		if again, err := UnpackFile(event.File{URL: DataURL(file)}); err != nil || !bytes.Equal(again.Data, file.Data) {
			t.Errorf("%q gave %q, then %q, %v", address, file.Data, again.Data, err)
		}
	})
}
