// Package pgtest runs a throwaway PostgreSQL on loopback.
package pgtest

import (
	"context"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/dragoman/dragoman/internal/base/clock"
)

// Server is a PostgreSQL that lasts as long as its test.
type Server struct {
	// URL reaches it as a superuser.
	URL string

	programs, folder, port string
	process                *exec.Cmd
}

// Start skips the test if PostgreSQL is not installed.
func Start(t testing.TB) *Server {
	t.Helper()
	s := &Server{programs: findPrograms()}
	if s.programs == "" {
		t.Skip("PostgreSQL is not installed: put its initdb on PATH to run this test")
	}
	folder, err := os.MkdirTemp("", "pgtest-") // t.TempDir is closed to the server's user
	must(t, err)
	t.Cleanup(func() { must(t, os.RemoveAll(folder)) })
	must(t, os.Chmod(folder, 0o777))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	s.folder, s.port = folder, strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
	s.URL = "postgres://dragoman@127.0.0.1:" + s.port + "/postgres?sslmode=disable"
	if output, err := s.command("initdb", "--no-sync", "--locale=C", "-A", "trust", "-U", "dragoman", "-E", "UTF8", "-D", "data").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, output)
	}
	must(t, listener.Close())
	t.Cleanup(s.Crash)
	s.Restart(t)
	return s
}

func findPrograms() string {
	if initdb, err := exec.LookPath("initdb"); err == nil {
		return filepath.Dir(initdb)
	}
	if debian, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(debian) > 0 {
		return filepath.Dir(debian[len(debian)-1])
	}
	return ""
}

func (s *Server) command(program string, args ...string) *exec.Cmd {
	command := exec.Command(filepath.Join(s.programs, program), args...)
	command.Dir, command.SysProcAttr = s.folder, unprivileged()
	return command
}

// Restart starts a server that has crashed, and waits until it answers.
func (s *Server) Restart(t testing.TB) {
	t.Helper()
	s.process = s.command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", s.port, "-k", "", "-c", "fsync=off", "-c", "shared_buffers=16MB")
	must(t, s.process.Start())
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for {
		conn, err := pgconn.Connect(ctx, s.URL)
		if err == nil {
			must(t, conn.Close(ctx))
			return
		}
		if !clock.Sleep(ctx, 20*time.Millisecond) {
			t.Fatalf("PostgreSQL did not start: %v", err)
		}
	}
}

// Crash stops the server without a checkpoint, so that it has to recover.
func (s *Server) Crash() {
	if s.process == nil || s.process.Process == nil {
		return
	}
	if s.process.Process.Signal(syscall.SIGQUIT) != nil {
		_ = s.process.Process.Kill() // Windows has no signals
	}
	_ = s.process.Wait() // it was told to fail
	s.process = nil
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
