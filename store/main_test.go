package store

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

// childRole makes the test binary act as a second process, on the folder in childDir.
const childRole, childDir = "STORE_TEST_ROLE", "STORE_TEST_DIR"

var childRoles = map[string]func(ctx context.Context, dir string) error{}

func TestMain(m *testing.M) {
	if role := childRoles[os.Getenv(childRole)]; role == nil {
		leaks.Main(m)
	} else if err := role(context.Background(), os.Getenv(childDir)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

var (
	testContext = storetest.Context
	must        = storetest.Must
	wantError   = storetest.WantError
	wantText    = storetest.WantText
	put         = storetest.Put
	appendAll   = storetest.AppendAll
	wantLog     = storetest.WantLog
	noise       = storetest.Noise
	numbered    = storetest.Numbered
)

func child(t testing.TB, role, dir string) *exec.Cmd {
	cmd := exec.CommandContext(t.Context(), os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), childRole+"="+role, childDir+"="+dir), os.Stderr
	return cmd
}

func open(t testing.TB, options Options) Store {
	t.Helper()
	s, err := Open(testContext(t), options)
	must(t, err)
	t.Cleanup(func() { must(t, s.Close()) })
	return s
}

func startNATS(t testing.TB, jetStream bool) NATS {
	t.Helper()
	s, err := server.NewServer(&server.Options{Host: "127.0.0.1", Port: -1, NoSigs: true, NoLog: true, JetStream: jetStream, StoreDir: t.TempDir()})
	must(t, err)
	s.Start()
	t.Cleanup(func() { s.Shutdown(); s.WaitForShutdown() })
	if !s.ReadyForConnections(storetest.Hang) {
		t.Fatal("the NATS server did not start")
	}
	return NATS{URL: s.ClientURL()}
}

func wantValue(t testing.TB, j core.Journal, key core.Key, want string) {
	t.Helper()
	if value, _, err := j.Get(testContext(t), key); string(value) != want || err != nil {
		t.Fatalf("Get(%.30q) = %.50q, %v; want %.50q", key, value, err, want)
	}
}

func keyOf(space, id string) core.Key { return core.Key{space, "acme", "alice", id} }

// converse stores a session of one turn, as the core would.
func converse(t testing.TB, j core.Journal, id, said string) {
	t.Helper()
	quoted, err := json.Marshal(id)
	must(t, err)
	appendAll(t, j, keyOf("log", id), 0, []byte(said))
	put(t, j, keyOf("run", id), fmt.Appendf(nil, `{"session":%s,"state":"done","finished":"2026-01-02T03:04:05Z","expires":"2999-01-01T00:00:00Z"}`, quoted), 0)
	end := appendAll(t, j, keyOf("transcript", id), 0, fmt.Appendf(nil, `{"run":%s,"messages":[{"role":"user","text":%q}]}`, quoted, said))
	put(t, j, keyOf("session", id), fmt.Appendf(nil, `{"title":%.40q,"messages":1,"transcript":%d,"updated":%q}`, said, end, time.Now().Format(time.RFC3339Nano)), 0)
}

// forget deletes what converse stored, in the core's order.
func forget(t testing.TB, j core.Journal, id string) {
	t.Helper()
	ctx := testContext(t)
	must(t, errors.Join(j.Drop(ctx, keyOf("log", id)), j.Delete(ctx, keyOf("run", id)), j.Drop(ctx, keyOf("transcript", id)), j.Delete(ctx, keyOf("session", id))))
}

// contents maps the path of each file in a folder to its bytes.
func contents(t testing.TB, dir string) map[string]string {
	t.Helper()
	files := map[string]string{}
	must(t, fs.WalkDir(os.DirFS(dir), ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && path != lockFile {
			var data []byte
			data, err = os.ReadFile(filepath.Join(dir, path))
			files[path] = string(data)
		}
		return err
	}))
	return files
}
