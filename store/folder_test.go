package store

import (
	"bufio"
	"bytes"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/testkit/slow"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/storetest"
)

func init() { childRoles["writer"] = writeUntilKilled }

// writeUntilKilled prints its name after each acknowledged round.
func writeUntilKilled(ctx context.Context, dir string) error {
	s, err := Open(ctx, Options{Dir: dir})
	if err == nil {
		_, err = s.Put(ctx, core.Key{"deleted"}, nil, 0)
	}
	if err == nil {
		err = s.Delete(ctx, core.Key{"deleted"})
	}
	var position uint64
	for i := 0; err == nil; i++ {
		if position, err = s.Append(ctx, core.Key{"log"}, fmt.Append(nil, i), position); err == nil {
			if _, err = s.Put(ctx, core.Key{"doc"}, make([]byte, i+1), core.AnyRevision); err == nil {
				_, err = fmt.Println(s.Self())
			}
		}
	}
	return err
}

func TestSecondProcessIsRefusedUntilFirstIsKilled(t *testing.T) {
	t.Parallel()
	ctx, dir, backup := testContext(t), t.TempDir(), t.TempDir()
	writer := child(t, "writer", dir)
	output, err := writer.StdoutPipe()
	must(t, err)
	must(t, writer.Start())
	acknowledged, name := 0, ""
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if acknowledged, name = acknowledged+1, lines.Text(); acknowledged == 50 {
			must(t, Copy(ctx, Options{Dir: dir}, Options{Dir: backup}, nil))
			_, err = Open(ctx, Options{Dir: dir})
			must(t, writer.Process.Kill())
		}
	}
	wantText(t, writer.Wait(), "")
	wantError(t, err, backend.ErrLocked)
	wantText(t, err, dir)

	for folder, least := range map[string]int{dir: acknowledged, backup: 50} {
		s, count := open(t, Options{Dir: folder}), 0
		must(t, s.Read(ctx, core.Key{"log"}, 0, func([]byte, uint64) bool { count++; return true }))
		doc, _, err := s.Get(ctx, core.Key{"doc"})
		if len(doc) < least || count != len(doc) && count != len(doc)+1 {
			t.Fatalf("of %d acknowledged rounds the log has %d and the document %d (%v)", least, count, len(doc), err)
		}
		wantLog(t, s, core.Key{"log"}, 0, numbered(count)...)
		_, _, err = s.Get(ctx, core.Key{"deleted"})
		wantError(t, err, core.ErrNotFound)
		if is, err := s.Alive(ctx, name); is || err != nil {
			t.Fatalf("Alive(killed process) = %v, %v", is, err)
		}
	}
}

// Rows move between pages as others come and go, and must leave no copy behind.
func TestDeletedTextLeavesTheFolder(t *testing.T) {
	t.Parallel()
	dir, random := t.TempDir(), rand.New(rand.NewPCG(1, 2))
	s := open(t, Options{Dir: dir, SyncInterval: time.Hour})
	var kept []string
	gone := map[string]bool{}
	for range slow.Size(250, 600) {
		id := fmt.Sprintf("%08x", random.Uint32())
		converse(t, s, id, strings.Repeat("SECRET"+id, 1+random.IntN(1<<random.IntN(10))))
		for kept = append(kept, id); len(kept) > 100 && random.IntN(5) < 2; {
			i := random.IntN(len(kept))
			forget(t, s, kept[i])
			gone[kept[i]] = true
			kept = slices.Delete(kept, i, i+1)
		}
	}
	storetest.Eventually(t, "the log to be emptied", func() bool { return contents(t, dir)[databaseFile+"-wal"] == "" })
	found := map[string]bool{}
	for _, data := range contents(t, dir) {
		for _, secret := range regexp.MustCompile(`SECRET([0-9a-f]{8})`).FindAllStringSubmatch(data, -1) {
			found[secret[1]] = true
		}
	}
	for id := range gone {
		if found[id] {
			t.Errorf("the text of %s is still on the disk", id)
		}
	}
	if report, err := Check(testContext(t), Options{Dir: dir}); report.Sessions != len(kept) || report.Damage != nil || err != nil {
		t.Errorf("Check = %+v, %v", report, err)
	}
	if !found[kept[0]] || len(gone) < slow.Size(50, 200) {
		t.Fatalf("the test sees no text, or deleted only %d sessions", len(gone))
	}
}

func TestFullFolder(t *testing.T) {
	t.Parallel()
	const limit = 2 << 20
	options, ctx := Options{Dir: t.TempDir(), MaxBytes: limit}, testContext(t)
	for round := range 2 { // the second fits only if the space is used again
		s, stored := open(t, options), 0
		for ; s.Health() == nil && stored < 100; stored++ {
			converse(t, s, strconv.Itoa(stored), hex.EncodeToString(noise(byte(stored), 10_000)))
		}
		size := 0
		for _, data := range contents(t, options.Dir) {
			size += len(data)
		}
		if stored < 20 || size > limit+limit/10 {
			t.Fatalf("in round %d, %d turns take %d bytes", round, stored, size)
		}
		must(t, s.Close())

		s = open(t, options)
		wantError(t, s.Health(), core.ErrStoreFull)
		wantText(t, s.Health(), "storage.max_size")
		_, err := s.Put(ctx, append(keyOf("file", "0"), "upload"), []byte("more"), 0)
		wantError(t, err, core.ErrStoreFull)
		wantLog(t, s, keyOf("log", "0"), 0, hex.AppendEncode(nil, noise(0, 10_000)))
		for i := range stored {
			forget(t, s, strconv.Itoa(i))
		}
		must(t, errors.Join(s.Health(), s.Close()))
	}
}

// Were the disk to fill, the reserve must let the database file take in the write-ahead log.
func TestTheReserveCoversTheLog(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	s := open(t, Options{Dir: dir, SyncInterval: time.Hour})
	for i := range 50 {
		converse(t, s, strconv.Itoa(i), hex.EncodeToString(noise(byte(i), 10_000)))
		if files := contents(t, dir); len(files[databaseFile])+len(files["reserve"]) < (i+1)*3*20_000 {
			t.Fatalf("after %d turns the file has %d bytes, and the reserve %d", i+1, len(files[databaseFile]), len(files["reserve"]))
		}
	}
}

func TestDamageIsAnErrorAndIsNamed(t *testing.T) {
	t.Parallel()
	const sessions, page = 20, 4096
	sound, ctx := t.TempDir(), testContext(t)
	text := func(i int) []byte { return hex.AppendEncode(nil, noise(byte(i), 4000)) }
	s := open(t, Options{Dir: sound})
	for i := range sessions {
		converse(t, s, strconv.Itoa(i), string(text(i)))
	}
	must(t, s.Close())
	if report, err := Check(ctx, Options{Dir: sound}); report.Sessions != sessions || report.Runs != sessions || report.Damage != nil || err != nil {
		t.Fatalf("Check = %+v, %v", report, err)
	}
	original := []byte(contents(t, sound)[databaseFile])
	inRun7 := bytes.Index(original, text(7)[7900:])
	for name, test := range map[string]struct {
		damage func([]byte) []byte
		named  string
	}{
		"a flipped bit":   {func(b []byte) []byte { b[inRun7] ^= 1; return b }, `run "7" of user "alice" in tenant "acme"`},
		"a page of zeros": {func(b []byte) []byte { clear(b[inRun7/page*page:][:page]); return b }, `run "7" of user "alice"`},
		"scattered bytes": {func(b []byte) []byte {
			for at := 3 * page; at < len(b); at += 5 * page {
				b[at+100]++
			}
			return b
		}, "damaged"},
		"checksums turned off": {func(b []byte) []byte { b[20] = 0; return b }, databaseFile},
		"half the file":        {func(b []byte) []byte { return b[:len(b)/2] }, databaseFile},
		"an empty file":        {func([]byte) []byte { return []byte{} }, databaseFile},
		"no file":              {func([]byte) []byte { return nil }, databaseFile},
	} {
		t.Run(name, func(t *testing.T) {
			options := Options{Dir: t.TempDir()}
			must(t, folder{&options}.writeVersion())
			if damaged := test.damage(slices.Clone(original)); damaged != nil {
				must(t, os.WriteFile(filepath.Join(options.Dir, databaseFile), damaged, 0o600))
			}
			report, err := Check(ctx, options)
			if said := fmt.Sprint(report.Damage, err); !strings.Contains(said, test.named) || !strings.Contains(said, "damaged") {
				t.Errorf("Check says %s", said)
			}
			s, err := Open(ctx, options)
			if err != nil {
				wantError(t, err, core.ErrDamaged)
				return
			}
			defer s.Close()
			for i := range sessions {
				var got []byte
				err := s.Read(ctx, keyOf("log", strconv.Itoa(i)), 0, func(batch []byte, _ uint64) bool { got = batch; return true })
				_, _, missing := s.Get(ctx, keyOf("session", strconv.Itoa(i)))
				if !errors.Is(err, core.ErrDamaged) && !bytes.Equal(got, text(i)) || missing != nil && !errors.Is(missing, core.ErrDamaged) {
					t.Errorf("session %d gives %.20q, %v, %v", i, got, err, missing)
				}
			}
		})
	}
}

func TestCheckFindsAShorterHistory(t *testing.T) {
	t.Parallel()
	options, ctx := Options{Dir: t.TempDir()}, testContext(t)
	s := open(t, options)
	for _, id := range []string{"whole", "short", "silent"} {
		converse(t, s, id, "hello")
	}
	must(t, errors.Join(s.Drop(ctx, keyOf("transcript", "short")), s.Drop(ctx, keyOf("log", "silent"))))
	report, err := Check(ctx, options)
	want := []string{
		`session "short" of user "alice" in tenant "acme": the stored data is damaged: the end of its transcript is missing`,
		`run "silent" of user "alice" in tenant "acme": the stored data is damaged: its log is missing`,
	}
	if !slices.Equal(report.Damage, want) || report.Sessions != 2 || report.Runs != 2 || err != nil {
		t.Fatalf("Check = %+v, %v", report, err)
	}
}
