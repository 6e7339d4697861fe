//go:build unix

package main

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"go.uber.org/goleak"
)

func TestMain(m *testing.M) {
	serveNATSIfAsked()
	goleak.VerifyTestMain(m)
}

// Each kind of fault strikes one replica and one NATS node.
func TestAnswersSurviveFaults(t *testing.T) {
	if testing.Short() {
		t.Skip("takes over half a minute")
	}
	o := options{
		binary: os.Getenv("DRAGOMAN"), seed: 1, runs: 24, replicaFaults: 3, natsFaults: 3, words: 20,
		pace: 200 * time.Millisecond, pause: 8 * time.Second, patience: 2 * time.Minute, most: 8 * time.Minute,
	}
	dir := t.TempDir()
	found, err := run(t.Context(), o, dir, t.Output())
	if found != nil {
		found.print(t.Output())
	}
	switch {
	case err != nil:
		t.Error(err)
	case found.verdict() != nil:
		t.Error(found.verdict())
	case len(found.faults) != 6 || found.resumes == 0:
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
