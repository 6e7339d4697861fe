package store

import (
	"context"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/testkit/pgtest"
	"github.com/dragoman/dragoman/store/internal/backend"
	"github.com/dragoman/dragoman/store/internal/document"
)

func entriesOf(t *testing.T, options Options) (entries []string) {
	engine, err := options.open(testContext(t), backend.Inspect)
	must(t, err)
	defer engine.Close()
	position := regexp.MustCompile(`"transcript":\d+`)
	must(t, engine.Export(testContext(t), func(entry backend.Entry) error {
		if document.NameOf(entry.Key).Space == document.SpaceSession { // whose fields JetStream's copy sorts
			fields := strings.Split(strings.Trim(position.ReplaceAllString(string(entry.Value), ""), "{}\n"), ",")
			entry.Value = fmt.Append(nil, slices.Sorted(slices.Values(fields)))
		}
		entries = append(entries, fmt.Sprintf("%q %t %x", entry.Key, entry.Position == 0, sha256.Sum256(entry.Value)))
		return nil
	}))
	return entries
}

func TestCopyThroughEveryEngine(t *testing.T) {
	t.Parallel()
	ctx, first := testContext(t), Options{Dir: t.TempDir()}
	s := open(t, first)
	for _, id := range []string{"plain", "nul\x00/%", strings.Repeat("ü", 128), "deleted"} {
		converse(t, s, id, "hello")
	}
	forget(t, s, "deleted")
	appendAll(t, s, core.Key{"long"}, 0, append(numbered(importEntries), noise(1, 2*importBytes))...)
	put(t, s, append(keyOf("file", "plain"), "empty"), nil, 0)
	want := entriesOf(t, first)
	if !strings.HasPrefix(want[len(want)-1], `["usage" "acme" "alice" "deleted"`) {
		t.Fatalf("the usage of a deleted run is not exported: %s", want[len(want)-1])
	}

	database, streams := Options{Database: pgtest.Start(t).URL}, Options{NATS: startNATS(t, true)}
	wantError(t, Copy(ctx, database, Options{Dir: t.TempDir()}, nil), backend.ErrNoStore)
	wantError(t, Copy(ctx, streams, Options{Dir: t.TempDir()}, nil), backend.ErrNoStore)
	started := open(t, database)
	put(t, started, core.Key{"swept"}, nil, 0)
	must(t, started.Close())

	from := first
	for _, to := range []Options{database, streams, {Dir: filepath.Join(t.TempDir(), "new")}} {
		var last Progress
		must(t, Copy(ctx, from, to, func(p Progress) { last = p }))
		if total := int64(len(want)); last != (Progress{Verifying: true, Done: total, Total: total}) {
			t.Errorf("the last progress is %+v, of %d entries", last, total)
		}
		wantError(t, Copy(ctx, from, to, nil), errNotEmpty)
		if report, err := Check(ctx, to); report.Sessions != 3 || report.Runs != 3 || report.Files != 1 || report.Damage != nil || err != nil {
			t.Fatalf("Check = %+v, %v", report, err)
		}
		from = to
	}
	if got := entriesOf(t, from); !slices.Equal(got, want) {
		t.Errorf("%d entries came back for %d, or others", len(got), len(want))
	}
}

func TestAnUnfinishedCopyIsNeverServed(t *testing.T) {
	t.Parallel()
	from := Options{Dir: t.TempDir()}
	appendAll(t, open(t, from), core.Key{"long"}, 0, numbered(importEntries+1)...)
	interrupt := func(to Options) {
		ctx, cancel := context.WithCancel(testContext(t))
		wantError(t, Copy(ctx, from, to, func(Progress) { cancel() }), context.Canceled)
		cancel()
	}
	backup, streams := Options{Dir: t.TempDir()}, Options{NATS: startNATS(t, true)}
	interrupt(backup)
	_, err := Check(testContext(t), backup)
	wantError(t, err, backend.ErrNoStore)
	must(t, Copy(testContext(t), from, backup, nil))

	interrupt(streams)
	_, err = Open(testContext(t), streams)
	wantText(t, err, "never finished")
}

// forgetful loses the last entry of each import.
type forgetful struct{ backend.Engine }

func (f forgetful) Import(ctx context.Context, entries []backend.Entry) error {
	return f.Engine.Import(ctx, entries[:len(entries)-1])
}

func TestACopyThatDiffersFails(t *testing.T) {
	t.Parallel()
	source := open(t, Options{Dir: t.TempDir()})
	converse(t, source, "one", "hello")
	err := folder{&Options{Dir: t.TempDir()}}.fill(testContext(t), func(target backend.Engine) error {
		return transfer(testContext(t), source.(backend.Engine), forgetful{target}, func(Progress) {})
	})
	wantText(t, err, "the 3 entries read back differ from the 4")
}
