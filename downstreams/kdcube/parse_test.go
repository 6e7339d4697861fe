package kdcube

import (
	"errors"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rs/zerolog"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server/hosting"
	"github.com/dragoman/dragoman/store/memory"
)

func FuzzParse(f *testing.F) {
	f.Add([]byte(`{"message":{"message":"a","chat_history":[{}],"payload":{"a":1}},"attachment_meta":[]}`))
	f.Add([]byte(`{"external_events":[7,{"type":"event.user.steer","payload":{"event":{"text":"a"}}}]}`))
	admit, err := admission.New(config.Default(), zerolog.Nop())
	if err != nil {
		f.Fatal(err)
	}
	host, _ := downstreams.NewHost(hosting.Parts{Admission: admit})
	s := &server{Host: host}
	f.Fuzz(func(t *testing.T, data []byte) {
		if m, err := s.parse(data); err == nil && m.extra() != nil && jsonscan.Check(m.extra()) != nil {
			t.Errorf("the agent would get %s", m.extra())
		}
	})
}

func FuzzSplitPath(f *testing.F) {
	f.Add("t/p/b/static/a%20b/")
	f.Add("t/p/b/static/%252e%252e/x")
	f.Fuzz(func(t *testing.T, rest string) {
		segments, safe := splitPath(integrations + rest)
		joined := "/" + strings.Join(segments, "/")
		if twice, err := url.PathUnescape(joined); err == nil {
			joined = twice
		}
		if safe && joined != "/" && path.Clean(joined) != strings.TrimSuffix(joined, "/") {
			t.Errorf("%q was let through", rest)
		}
	})
}

func TestSweepRemovesOnlyOldNotes(t *testing.T) {
	journal, now := memory.New().Join(), time.Now()
	defer journal.Close()
	s := &server{Host: &downstreams.Host{Journal: journal}, ctx: t.Context()}
	old := now.Add(-2 * noteLife)
	for id, stored := range map[string]storedNote{
		"old": {Written: old, Place: place{Checkpoint: "old"}}, "new": {Written: now}, "streaming": {Written: old, Place: place{Checkpoint: "new"}},
	} {
		_, noteErr := journal.Put(t.Context(), (&peer{id: id}).noteKey(), marshal(stored), 0)
		_, checkpointErr := journal.Put(t.Context(), checkpointKey(id), marshal(storedCheckpoint{Written: stored.Written}), 0)
		if err := errors.Join(noteErr, checkpointErr); err != nil {
			t.Fatal(err)
		}
	}
	s.sweepNotes(now.Add(-noteLife))
	keys, err := journal.List(t.Context(), core.Key{dialect})
	var left []string
	for _, key := range keys {
		left = append(left, key[1]+"/"+key[len(key)-1])
	}
	if slices.Sort(left); err != nil || strings.Join(left, " ") != "sheets/new streams/new streams/streaming" {
		t.Errorf("left %v, %v", left, err)
	}
}
