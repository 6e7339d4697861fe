package store

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"maps"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
	"github.com/dragoman/dragoman/internal/testkit/slow"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/disk"
	"github.com/dragoman/dragoman/store/internal/jetstream"
)

func init() {
	childRoles["migrator"] = func(ctx context.Context, dir string) error {
		_, err := Open(ctx, Options{Dir: dir, Log: zerolog.New(os.Stdout)})
		return err
	}
}

// The release wrote testdata/format1, which is never written again. It has an escaped key, a digested one and a value in parts.
func TestFormat1FixtureMigrates(t *testing.T) {
	t.Parallel()
	plain, long := core.Key{"fixture", "a.b", ""}, core.Key{"fixture", strings.Repeat("long ", 40)}
	dir, backup := t.TempDir(), t.TempDir()
	must(t, os.CopyFS(dir, os.DirFS("testdata/format1")))
	must(t, Copy(testContext(t), Options{Dir: dir}, Options{Dir: backup}, nil))
	if !maps.Equal(contents(t, dir), contents(t, "testdata/format1")) {
		t.Error("a copy changed its source")
	}
	for _, folder := range []string{dir, backup} {
		s := open(t, Options{Dir: folder})
		wantValue(t, s, plain, "plain")
		wantValue(t, s, long, "long")
		appendAll(t, s, plain, wantLog(t, s, plain, 0, append(numbered(3), noise(1, 20))...), []byte("more"))
		must(t, s.Close())
		wantOnlyFormat2(t, folder)
	}
}

func wantOnlyFormat2(t *testing.T, dir string) {
	t.Helper()
	files := contents(t, dir)
	if names := slices.Sorted(maps.Keys(files)); !slices.Equal(names, []string{databaseFile, "reserve", versionFile}) || files[versionFile] != "2\n" {
		t.Fatalf("the folder holds %q, at version %q", names, files[versionFile])
	}
}

var oldSessions = []string{"first", strings.Repeat("ü", 128), "a/b.c", "last"}

func oldText(i int) string { return hex.EncodeToString(noise(byte(i), 1000)) }

// writeFormat1 makes a folder as the release did, under another cluster.name.
func writeFormat1(t *testing.T) (dir string) {
	dir = t.TempDir()
	s, err := jetstream.Open(testContext(t), jetstream.Options{Dir: dir, Prefix: "other", Mode: backend.Fill})
	must(t, err)
	converse(t, s, "deleted", "gone")
	for i, id := range oldSessions {
		converse(t, s, id, oldText(i))
	}
	forget(t, s, "deleted")
	must(t, errors.Join(s.Close(), os.WriteFile(filepath.Join(dir, versionFile), []byte("1\n"), 0o600)))
	return dir
}

func cloneFolder(t *testing.T, dir string) string {
	clone := t.TempDir()
	must(t, os.CopyFS(clone, os.DirFS(dir)))
	return clone
}

func wantMigrated(t *testing.T, dir string) {
	t.Helper()
	s, ctx := open(t, Options{Dir: dir}), testContext(t)
	for i, id := range oldSessions {
		wantLog(t, s, keyOf("log", id), 0, []byte(oldText(i)))
		found, err := s.(core.SessionIndex).FindSessions(ctx, core.Principal{Tenant: "acme", User: "alice"}, core.SessionFilter{Text: oldText(i)[500:520]}, core.SessionPlace{}, 0)
		if len(found) != 1 || found[0].ID != id {
			t.Fatalf("a search for %q finds %+v, %v", id, found, err)
		}
	}
	must(t, s.Close())
	if report, err := Check(ctx, Options{Dir: dir}); report.Sessions != len(oldSessions) || report.Damage != nil || err != nil {
		t.Fatalf("Check = %+v, %v", report, err)
	}
	wantOnlyFormat2(t, dir)
}

func TestMigrationOutlivesKills(t *testing.T) {
	t.Parallel()
	dir := writeFormat1(t)
	for wait, migrated := time.Duration(0), false; !migrated; wait += slow.Size(3*wait, wait/2) + time.Millisecond {
		migrator := child(t, "migrator", dir)
		output, err := migrator.StdoutPipe()
		must(t, err)
		must(t, migrator.Start())
		if line, _ := bufio.NewReader(output).ReadString('\n'); strings.Contains(line, "migrating") {
			clock.Sleep(t.Context(), wait)
			_ = migrator.Process.Kill() // it may have ended
			_ = migrator.Wait()
			continue
		}
		migrated = true
		must(t, migrator.Wait())
	}
	wantMigrated(t, dir)
}

// The last steps are too quick for a kill to find.
func TestMigrationResumesAtEachLastStep(t *testing.T) {
	t.Parallel()
	old, verified := writeFormat1(t), t.TempDir()
	must(t, Copy(testContext(t), Options{Dir: old}, Options{Dir: verified}, nil))
	for done := range 5 {
		f := folder{&Options{Dir: cloneFolder(t, old)}}
		must(t, os.WriteFile(f.path(newDatabaseFile), []byte(contents(t, verified)[databaseFile]), 0o600))
		for _, step := range []func() error{
			f.writeVersion,
			func() error { return f.rename(f.path(streamsFolder), copiedFolder) },
			func() error { return f.rename(f.path(newDatabaseFile), databaseFile) },
			func() error { return os.RemoveAll(f.path(copiedFolder + "/$G/streams/other_docs")) },
		}[:done] {
			must(t, step())
		}
		wantMigrated(t, f.Dir)
	}
}

func TestDamagedFormat1IsNotMigrated(t *testing.T) {
	t.Parallel()
	old := writeFormat1(t)
	flip := func(stream, text string) func(string) error {
		return func(streams string) error {
			block := filepath.Join(streams, stream, "msgs/1.blk")
			data, err := os.ReadFile(block)
			data[bytes.Index(data, []byte(text))] ^= 1
			return errors.Join(err, os.WriteFile(block, data, 0o600))
		}
	}
	for name, damage := range map[string]func(streams string) error{
		"a log":      flip("other_logs", oldText(2)),
		"a document": flip("other_docs", `"title":"`+oldText(1)[:10]),
		"after a crash": func(streams string) error {
			return errors.Join(os.Remove(filepath.Join(streams, "other_logs/msgs/index.db")), flip("other_logs", oldText(2))(streams))
		},
		"a lost block":  func(streams string) error { return os.Remove(filepath.Join(streams, "other_logs/msgs/1.blk")) },
		"a short block": func(streams string) error { return os.Truncate(filepath.Join(streams, "other_docs/msgs/1.blk"), 1000) },
		"a lost stream": func(streams string) error { return os.RemoveAll(filepath.Join(streams, "other_logs")) },
	} {
		t.Run(name, func(t *testing.T) {
			dir := cloneFolder(t, old)
			must(t, damage(filepath.Join(dir, "jetstream/$G/streams")))
			before := contents(t, dir)
			s, err := Open(testContext(t), Options{Dir: dir})
			if err == nil {
				s.Close()
			}
			if wantError(t, err, core.ErrDamaged); !maps.Equal(contents(t, dir), before) {
				t.Error("the folder was changed")
			}
		})
	}
}

func TestMigrationNeedsRoom(t *testing.T) {
	t.Parallel()
	dir := writeFormat1(t)
	free, err := disk.Free(dir)
	must(t, err)
	sparse := filepath.Join(dir, streamsFolder, "large")
	if runtime.GOOS != "linux" || errors.Join(os.WriteFile(sparse, nil, 0o600), os.Truncate(sparse, free)) != nil {
		t.Skip("no sparse file can stand in for a large store")
	}
	_, err = Open(testContext(t), Options{Dir: dir})
	wantText(t, err, "too little disk")
	must(t, os.Remove(sparse))
	wantMigrated(t, dir)
}
