package jetstream

import (
	"flag"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/nats-io/nats-server/v2/server"

	"github.com/dragoman/dragoman/core"
)

var writeFixture = flag.String("write-fixture", "", "a new folder in which to store the fixture of a new format version")

// Every release must open the stores in testdata, which are never rewritten.
func TestOpensStoredFixtures(t *testing.T) {
	t.Parallel()
	plain, long, large := core.Key{"fixture", "a.b", ""}, core.Key{"fixture", strings.Repeat("long ", 40)}, noise(1, 20)
	if *writeFixture != "" {
		s := open(t, Options{Dir: *writeFixture})
		put(t, s, plain, []byte("plain"), 0)
		put(t, s, long, []byte("long"), 0)
		after := appendAll(t, s, plain, 0, numbered(3)...)
		appendInParts(t, s, plain, after, large)
		check(t, s.Close())
	}
	fixtures, err := filepath.Glob("testdata/v*")
	if err != nil || len(fixtures) != formatVersion {
		t.Fatalf("want one fixture for each version, got %v, %v", fixtures, err)
	}
	for _, fixture := range fixtures {
		dir := t.TempDir()
		check(t, os.CopyFS(dir, os.DirFS(fixture)))
		s := open(t, Options{Dir: dir})
		wantDocument(t, s, plain, []byte("plain"), 2)
		wantDocument(t, s, long, []byte("long"), 4)
		keys, err := s.List(testContext(t), plain[:1])
		if slices.SortFunc(keys, slices.Compare); !slices.EqualFunc(keys, []core.Key{plain, long}, slices.Equal) {
			t.Fatalf("List = %q, %v", keys, err)
		}
		appendAll(t, s, plain, wantLog(t, s, plain, 0, append(numbered(3), large)...), []byte("more"))
	}
}

// appendInParts stores a small batch as a large one would be.
func appendInParts(t *testing.T, s *Store, log core.Key, after uint64, batch []byte) {
	c := change{in: s.logs, subject: subjectOf(s.logs.values, log), after: after, id: s.newWriteID()}
	reference, err := s.storeParts(testContext(t), c.partsName(), batch)
	check(t, err)
	message := c.message(nil)
	message.Header.Set(headerParts, reference)
	_, err = s.sendUntilDecided(testContext(t), &c, message)
	check(t, err)
}

func FuzzKeys(f *testing.F) {
	f.Add("a/b", "a.b")
	f.Add("/=/%3D", "*/>/ \xff")
	f.Add(strings.Repeat("/", 40), strings.Repeat("é", 200))
	f.Fuzz(func(t *testing.T, left, right string) {
		key, other := core.Key(strings.Split(left, "/")), core.Key(strings.Split(right, "/"))
		subject := subjectOf("root", key)
		if !server.IsValidPublishSubject(subject) || len(subject) > 2200 || strings.ContainsAny(subject, `"\#`) {
			t.Fatalf("%q is no usable subject", subject)
		}
		if (subject == subjectOf("root", other)) != (left == right) {
			t.Fatalf("%q and %q share a subject", key, other)
		}
		if parsed, err := parseKey(string(spell(key))); !slices.Equal(parsed, key) {
			t.Fatalf("%q came back as %q, %v", key, parsed, err)
		}
		_, _ = parseKey(right) // damage must not panic
	})
}
