// Package pgtest runs a throwaway PostgreSQL on loopback.
package pgtest

import (
	"context"
	"errors"
	"fmt"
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

// ErrNotInstalled is the error of [New] on a machine without PostgreSQL.
var ErrNotInstalled = errors.New("PostgreSQL is not installed: put its initdb on PATH")

// Start runs a server until the test ends. It skips the test if PostgreSQL is not installed.
func Start(t testing.TB) *Server {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	s, err := New(strconv.Itoa(listener.Addr().(*net.TCPAddr).Port))
	must(t, listener.Close())
	if errors.Is(err, ErrNotInstalled) {
		t.Skip(err)
	}
	must(t, err)
	t.Cleanup(func() { must(t, s.Remove()) })
	t.Cleanup(s.Crash)
	s.Restart(t)
	return s
}

// New makes the files of a server for a port, and does not start it.
func New(port string) (s *Server, err error) {
	s = &Server{programs: findPrograms(), port: port, URL: "postgres://dragoman@127.0.0.1:" + port + "/postgres?sslmode=disable"}
	if s.programs == "" {
		return nil, ErrNotInstalled
	}
	// A test's own temporary folder is closed to the server's user.
	if s.folder, err = os.MkdirTemp("", "pgtest-"); err != nil {
		return nil, err
	}
	var output []byte
	if err = os.Chmod(s.folder, 0o777); err == nil {
		output, err = s.command("initdb", "--no-sync", "--locale=C", "-A", "trust", "-U", "dragoman", "-E", "UTF8", "-D", "data").CombinedOutput()
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("initdb: %w\n%s", err, output), s.Remove())
	}
	return s, nil
}

// Remove deletes the files of a server that is not running.
func (s *Server) Remove() error { return os.RemoveAll(s.folder) }

// Command runs the server.
func (s *Server) Command() *exec.Cmd {
	return s.command("postgres", "-D", "data", "-h", "127.0.0.1", "-p", s.port, "-k", "", "-c", "fsync=off", "-c", "shared_buffers=16MB")
}

// Ping returns nil if the server takes a connection.
func (s *Server) Ping(ctx context.Context) error {
	conn, err := pgconn.Connect(ctx, s.URL)
	if err != nil {
		return err
	}
	return conn.Close(ctx)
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
	s.process = s.Command()
	must(t, s.process.Start())
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	for err := s.Ping(ctx); err != nil; err = s.Ping(ctx) {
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
