//go:build unix

package jetstream

import (
	"bufio"
	"context"
	"fmt"
	"os"
	"os/exec"
	"syscall"
	"testing"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/base/clock"
)

const childDir = "JOURNAL_TEST_DIR"

var childRoles = map[string]func(context.Context, *Store) error{"writer": writeUntilKilled, "full disk": outliveFullDisk}

func init() { runAsChild = runChild }

func runChild(role string) {
	s, err := Open(context.Background(), Options{Dir: os.Getenv(childDir), beat: testBeat})
	if err == nil {
		err = childRoles[role](context.Background(), s)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, err)
		os.Exit(1)
	}
}

func child(t *testing.T, role, dir string) *exec.Cmd {
	cmd := exec.CommandContext(testContext(t), os.Args[0])
	cmd.Env, cmd.Stderr = append(os.Environ(), childRole+"="+role, childDir+"="+dir), os.Stderr
	return cmd
}

// writeUntilKilled prints its name after each acknowledged round.
func writeUntilKilled(ctx context.Context, s *Store) (err error) {
	if _, err = s.Put(ctx, core.Key{"deleted"}, nil, 0); err == nil {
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
	ctx, dir := testContext(t), t.TempDir()
	writer := child(t, "writer", dir)
	output, err := writer.StdoutPipe()
	check(t, err)
	check(t, writer.Start())
	acknowledged, name := 0, ""
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if acknowledged, name = acknowledged+1, lines.Text(); acknowledged == 50 {
			_, err = Open(ctx, Options{Dir: dir})
			check(t, writer.Process.Kill())
		}
	}
	wantText(t, writer.Wait(), "killed")
	wantError(t, err, ErrLocked)
	wantText(t, err, dir)

	s, count := open(t, Options{Dir: dir}), 0
	check(t, s.Read(ctx, core.Key{"log"}, 0, func([]byte, uint64) bool { count++; return true }))
	doc, _, err := s.Get(ctx, core.Key{"doc"})
	if count < acknowledged || len(doc) < acknowledged {
		t.Fatalf("of %d acknowledged rounds the log has %d and the document %d (%v)", acknowledged, count, len(doc), err)
	}
	wantLog(t, s, core.Key{"log"}, 0, numbered(count)...)
	_, _, err = s.Get(ctx, core.Key{"deleted"})
	wantError(t, err, core.ErrNotFound)
	if is, err := s.Alive(ctx, name); is || err != nil {
		t.Fatalf("Alive(killed process) = %v, %v", is, err)
	}
}

// outliveFullDisk makes writes to disk fail, by a limit on the size of files.
func outliveFullDisk(ctx context.Context, s *Store) error {
	var roomy syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_FSIZE, &roomy); err != nil {
		return err
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &syscall.Rlimit{Cur: 100_000, Max: roomy.Max}); err != nil {
		return err
	}
	log, count, position := core.Key{"log"}, 0, uint64(0)
	for ; count < 100; count++ {
		next, err := s.Append(ctx, log, noise(byte(count), 8000), position)
		if err != nil {
			break
		}
		position = next
	}
	if s.Health() == nil {
		return fmt.Errorf("healthy after %d batches on a full disk", count)
	}
	if err := s.Read(ctx, log, 0, func([]byte, uint64) bool { return true }); err != nil {
		return fmt.Errorf("read on a full disk: %w", err)
	}
	if err := syscall.Setrlimit(syscall.RLIMIT_FSIZE, &roomy); err != nil {
		return err
	}
	for s.Health() != nil {
		clock.Sleep(ctx, testBeat)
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
	check(t, err)
	var count int
	_, err = fmt.Sscan(string(output), &count)
	check(t, err)
	var want [][]byte
	for i := range count {
		want = append(want, noise(byte(i), 8000))
	}
	wantLog(t, open(t, Options{Dir: dir}), core.Key{"log"}, 0, want...)
}
