package cli

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/store"
)

func TestStoreCommand(t *testing.T) {
	t.Parallel()
	const old = "../../store/testdata/format1"
	data, backup := t.TempDir(), filepath.Join(t.TempDir(), "backup")
	if err := os.CopyFS(data, os.DirFS(old)); err != nil {
		t.Fatal(err)
	}
	dragoman("", "store", "copy", data, backup).want(t, 0, "copied and verified 6 entries")
	dragoman("", "store", "copy", data, backup).want(t, 1, backup, "not empty")
	dragoman("", "store", "check", backup).want(t, 0, "no damage")
	writeFile(t, backup, "dragoman.db", strings.Repeat("z", 8192))
	dragoman("", "store", "check", backup).want(t, 1, "dragoman.db", "damaged")
	dragoman("", "store", "check", filepath.Join(data, "typo")).want(t, 1, "no dragoman store")
	dragoman("", "store", "check", "mysql://db").want(t, 2, "not mysql://")
	dragoman("", "store", "copy", data).want(t, 2, "Usage")
}

func TestProgressBar(t *testing.T) {
	var out strings.Builder
	(&progressBar{out: &out}).show(store.Progress{Verifying: true, Done: 1, Total: 3})
	wantAll(t, out.String(), "verifying [==========                    ] 1 of 3")
}
