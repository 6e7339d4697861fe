//go:build unix

package main

import (
	"errors"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
	"github.com/dragoman/dragoman/internal/testkit/pgtest"
	"github.com/dragoman/dragoman/internal/testkit/slow"
)

func TestMain(m *testing.M) {
	serveNATSIfAsked()
	leaks.Main(m)
}

// Each kind of fault strikes each tier.
func TestAnswersSurviveFaults(t *testing.T) {
	slow.Only(t)
	for name, databaseFaults := range map[string]int{"JetStream": 0, "PostgreSQL": 3} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			survive(t, options{
				binary: os.Getenv("DRAGOMAN"), seed: 1, runs: 24, words: 20, pace: 200 * time.Millisecond,
				replicaFaults: 3, natsFaults: 3, databaseFaults: databaseFaults, postgres: databaseFaults > 0,
				pause: 8 * time.Second, patience: 2 * time.Minute, most: 8 * time.Minute,
			})
		})
	}
}

func survive(t *testing.T, o options) {
	dir := t.TempDir()
	found, err := run(t.Context(), o, dir, t.Output())
	if found != nil {
		found.print(t.Output())
	}
	switch {
	case errors.Is(err, pgtest.ErrNotInstalled):
		t.Skip(err)
	case err != nil:
		t.Error(err)
	case found.verdict() != nil:
		t.Error(found.verdict())
	case len(found.faults) != 6+o.databaseFaults || found.resumes == 0:
		t.Error("want every kind of fault, and a resume")
	}
	if t.Failed() {
		showLogs(t, dir)
	}
}

func showLogs(t *testing.T, dir string) {
	paths, _ := filepath.Glob(filepath.Join(dir, "*.log")) // the pattern is valid
	for _, path := range paths {
		text, err := os.ReadFile(path)
		if err != nil {
			t.Error(err)
		}
		t.Logf("the end of %s:\n%s", filepath.Base(path), text[max(len(text)-8<<10, 0):])
	}
}
