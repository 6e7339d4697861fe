//go:build unix

package store

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"testing"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
)

func init() { childRoles["full disk"] = outliveFullDisk }

// outliveFullDisk makes writes to disk fail under an open store, by a limit on the size of files.
func outliveFullDisk(ctx context.Context, dir string) error {
	var roomy syscall.Rlimit
	s, err := Open(ctx, Options{Dir: dir})
	if err = errors.Join(err, syscall.Getrlimit(syscall.RLIMIT_FSIZE, &roomy)); err != nil {
		return err
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 200_000, Max: roomy.Max}); err != nil {
		return err
	}
	log, count, position := core.Key{"log"}, 0, uint64(0)
	for ; count < 100; count++ {
		var next uint64
		if next, err = s.Append(ctx, log, noise(byte(count), 8000), position); err != nil {
			break
		}
		position = next
	}
	if !errors.Is(err, core.ErrStoreFull) || !errors.Is(s.Health(), core.ErrStoreFull) {
		return fmt.Errorf("after %d batches on a full disk: %w, and the health is %w", count, err, s.Health())
	}
	if err := s.Read(ctx, log, 0, func([]byte, uint64) bool { return true }); err != nil {
		return fmt.Errorf("read on a full disk: %w", err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &roomy); err != nil {
		return err
	}
	for s.Health() != nil {
		clock.Sleep(ctx, 10*time.Millisecond)
	}
	if _, err := s.Append(ctx, log, noise(byte(count), 8000), position); err != nil {
		return fmt.Errorf("append after recovery: %w", err)
	}
	fmt.Print(count + 1)
	return s.Close()
}

func TestRecoversFromFullDisk(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	output, err := child(t, "full disk", dir).Output()
	must(t, err)
	var count int
	_, err = fmt.Sscan(string(output), &count)
	must(t, err)
	var want [][]byte
	for i := range count {
		want = append(want, noise(byte(i), 8000))
	}
	wantLog(t, open(t, Options{Dir: dir}), core.Key{"log"}, 0, want...)
}
