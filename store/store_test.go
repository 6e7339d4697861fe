package store

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/internal/testkit/pgtest"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/storetest"
	"github.com/dragoman/dragoman/store/memory"
)

func TestEveryStoreKeepsTheContract(t *testing.T) {
	t.Parallel()
	lone := func(t *testing.T, options Options) {
		s := open(t, options)
		storetest.Run(t, s, s)
		_, err := Open(testContext(t), options)
		wantError(t, err, backend.ErrLocked)
	}
	shared := func(t *testing.T, options Options) { storetest.Run(t, open(t, options), open(t, options)) }
	for name, test := range map[string]func(*testing.T){
		"memory":     func(t *testing.T) { s := memory.New(); storetest.Run(t, s.Join(), s.Join()) },
		"SQLite":     func(t *testing.T) { lone(t, Options{Dir: filepath.Join(t.TempDir(), "a b#%é")}) },
		"PostgreSQL": func(t *testing.T) { lone(t, Options{Database: pgtest.Start(t).URL}) },
		"PostgreSQL and NATS": func(t *testing.T) {
			shared(t, Options{Database: pgtest.Start(t).URL, NATS: startNATS(t, false), Name: "Other-Name"})
		},
		"JetStream": func(t *testing.T) { shared(t, Options{NATS: startNATS(t, true)}) },
	} {
		t.Run(name, func(t *testing.T) { t.Parallel(); test(t) })
	}
}

func TestWrongOptionsAreRefused(t *testing.T) {
	t.Parallel()
	for want, options := range map[string]Options{
		"neither":       {},
		"the name":      {Dir: t.TempDir(), Name: "a.b"},
		"replica count": {Dir: t.TempDir(), NATS: NATS{Replicas: 6}},
		"malformed":     {Database: "postgres://alice:secret@127.0.0.1:port/x"},
	} {
		_, err := Open(testContext(t), options)
		if wantText(t, err, want); strings.Contains(err.Error(), "secret") {
			t.Errorf("the password is in %q", err)
		}
	}
}

func TestNewerFormatIsLeftAlone(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]string{"3\r\n": "version 3", "two": "not a positive number"} {
		dir := t.TempDir()
		must(t, os.WriteFile(filepath.Join(dir, versionFile), []byte(text), 0o600))
		_, err := Open(testContext(t), Options{Dir: dir})
		if wantText(t, err, want); len(contents(t, dir)) != 1 {
			t.Errorf("the folder was written to")
		}
	}
}
