package rawio

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"os"
	"runtime"
	"testing"
	"time"

	"github.com/dragoman/dragoman/internal/testkit/leaks"
)

func TestMain(m *testing.M) { leaks.Main(m) }

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// pair returns the two wrapped ends of a loopback connection.
func pair(t *testing.T) (near, far net.Conn) {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	defer listener.Close()
	near = Wrap(must(net.Dial("tcp", listener.Addr().String())))
	far = Wrap(must(listener.Accept()))
	t.Cleanup(func() { near.Close(); far.Close() })
	return near, far
}

func TestLargeWriteArrivesWholeThenEOF(t *testing.T) {
	near, far := pair(t)
	want := make([]byte, 16<<20)
	must(rand.NewChaCha8([32]byte{1}).Read(want))
	go func() {
		defer near.Close()
		if n, err := near.Write(want); n != len(want) || err != nil {
			t.Errorf("Write = %d, %v", n, err)
		}
	}()
	if got, err := io.ReadAll(far); err != nil || !bytes.Equal(got, want) {
		t.Fatalf("read %d bytes, %v", len(got), err)
	}
}

func TestDeadlines(t *testing.T) {
	near, far := pair(t)
	_ = near.SetDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := near.Read(make([]byte, 1)); !os.IsTimeout(err) {
		t.Errorf("Read: %v", err)
	}
	_ = near.SetDeadline(time.Now().Add(10 * time.Millisecond))
	if _, err := near.Write(make([]byte, 64<<20)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("Write: %v", err)
	}
	_ = near.SetDeadline(time.Time{})
	must(far.Write([]byte("x")))
	if n, err := near.Read(make([]byte, 8)); n != 1 || err != nil {
		t.Errorf("Read without a deadline = %d, %v", n, err)
	}
}

func TestCloseEndsRead(t *testing.T) {
	near, _ := pair(t)
	go near.Close()
	if _, err := near.Read(make([]byte, 1)); !errors.Is(err, net.ErrClosed) {
		t.Fatal(err)
	}
}

func TestTryWriteStopsAtAFullSocket(t *testing.T) {
	near, far := pair(t)
	try, ok := near.(TryWriter)
	if ok != (runtime.GOOS == "linux") {
		t.Fatalf("TryWriter = %v on %s", ok, runtime.GOOS)
	}
	if !ok {
		t.Skip("no TryWriter on this system")
	}
	block, total := make([]byte, 1<<20), 0
	for n := 1; n > 0; total += n {
		n = must(try.TryWrite(block))
	}
	near.Close()
	if got := must(io.Copy(io.Discard, far)); total == 0 || got != int64(total) {
		t.Errorf("wrote %d, read %d", total, got)
	}
	if _, err := try.TryWrite(block); !errors.Is(err, net.ErrClosed) {
		t.Errorf("after Close: %v", err)
	}
}

func TestNoAllocations(t *testing.T) {
	near, far := pair(t)
	buf := make([]byte, 1)
	if n := testing.AllocsPerRun(200, func() { must(near.Write(buf)); must(far.Read(buf)) }); n != 0 {
		t.Fatalf("%v allocations", n)
	}
}

func TestOtherConnectionsAreUntouched(t *testing.T) {
	if pipe, _ := net.Pipe(); Wrap(pipe) != pipe {
		t.Fatal("a pipe was wrapped")
	}
}
