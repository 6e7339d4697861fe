package rawio

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/dragoman/dragoman/internal/testkit/slow"
)

// bothWays runs a test on the shared loop, where there is one, and on the portable twin.
func bothWays(t *testing.T, test func(t *testing.T, pair func() (near, far net.Conn))) {
	t.Run("wrapped", func(t *testing.T) { test(t, func() (net.Conn, net.Conn) { return pair(t) }) })
	t.Run("plain", func(t *testing.T) {
		test(t, func() (net.Conn, net.Conn) {
			near, far := pair(t)
			return struct{ net.Conn }{near}, far
		})
	})
}

// consume serves conn until an error, or until see returns false.
func consume(conn net.Conn, see func([]byte) bool) (err error) {
	buf := make([]byte, 512)
	Serve(conn, func() bool {
		for {
			var n int
			if n, err = conn.Read(buf); err != nil {
				return IsLater(err)
			}
			if !see(buf[:n]) {
				return false
			}
		}
	})
	return err
}

// echo answers each read, so that the far end can tell that a turn has been taken.
func echo(conn net.Conn, see func([]byte) bool) error {
	return consume(conn, func(p []byte) bool {
		_, _ = conn.Write(p) // the next read fails too
		return see(p)
	})
}

func ping(far net.Conn, text string) {
	must(io.WriteString(far, text))
	must(io.ReadFull(far, make([]byte, len(text))))
}

// settle gives the loop the chance to take a connection's turns.
func settle(far net.Conn) {
	for range 20 {
		ping(far, ".")
	}
}

func TestServeDeliversEveryByteAndThenTheEnd(t *testing.T) {
	bothWays(t, func(t *testing.T, pair func() (near, far net.Conn)) {
		var all sync.WaitGroup
		for seed := range slow.Size[uint64](30, 150) {
			near, far := pair()
			random := rand.New(rand.NewPCG(seed, 0))
			var pieces [][]byte
			for range random.IntN(20) {
				size := []int{1, 100, 511, 512, 513, 1024, 70_000}[random.IntN(7)]
				pieces = append(pieces, bytes.Repeat([]byte{byte(random.Uint32())}, size))
			}
			caughtUp, got := make(chan int, 4096), []byte(nil)
			all.Go(func() {
				defer far.Close()
				sent, arrived := 0, 0
				for i, piece := range pieces {
					sent += must(far.Write(piece))
					for waits := i < len(pieces)-1 && random.IntN(3) > 0; waits && arrived < sent; {
						arrived = <-caughtUp
					}
				}
			})
			all.Go(func() {
				err := consume(near, func(p []byte) bool {
					got = append(got, p...)
					caughtUp <- len(got)
					return true
				})
				if want := bytes.Join(pieces, nil); !errors.Is(err, io.EOF) || !bytes.Equal(got, want) {
					t.Errorf("seed %d: %d of %d bytes, then %v", seed, len(got), len(want), err)
				}
			})
		}
		all.Wait()
	})
}

func TestCloseEndsServe(t *testing.T) {
	bothWays(t, func(t *testing.T, pair func() (near, far net.Conn)) {
		for pings := range 30 {
			near, far := pair()
			ended := make(chan error)
			go func() { ended <- echo(near, func([]byte) bool { return true }) }()
			for range pings {
				ping(far, ".")
			}
			near.Close()
			if err := <-ended; !errors.Is(err, net.ErrClosed) {
				t.Fatalf("after %d pings: %v", pings, err)
			}
		}
	})
}

func TestAStuckTurnHoldsNoOtherUp(t *testing.T) {
	bothWays(t, func(t *testing.T, pair func() (near, far net.Conn)) {
		release, ended := make(chan struct{}), make(chan error)
		var stuck []net.Conn
		for range 4 {
			near, far := pair()
			go func() {
				ended <- echo(near, func(p []byte) bool {
					if p[0] == '!' {
						<-release
					}
					return true
				})
			}()
			settle(far) // hangs if an earlier connection keeps the loop
			ping(far, "!")
			stuck = append(stuck, far)
		}
		close(release)
		for _, far := range stuck {
			settle(far)
			far.Close()
			if err := <-ended; !errors.Is(err, io.EOF) {
				t.Errorf("ended with %v", err)
			}
		}
	})
}

func TestAPanicComesOutOfServeAndSparesTheOthers(t *testing.T) {
	bothWays(t, func(t *testing.T, pair func() (near, far net.Conn)) {
		near, far := pair()
		otherNear, otherFar := pair()
		ended := make(chan any)
		go func() { ended <- echo(otherNear, func([]byte) bool { return true }) }()
		go func() {
			defer func() { ended <- recover() }()
			_ = echo(near, func(p []byte) bool {
				if p[0] == '!' {
					panic("boom")
				}
				return true
			})
		}()
		settle(far)
		ping(far, "!")
		if cause := <-ended; !strings.HasPrefix(fmt.Sprint(cause), "boom") {
			t.Errorf("recovered %v", cause)
		}
		settle(otherFar)
		otherFar.Close()
		<-ended
	})
}

func TestReadsWaitAgainAfterServe(t *testing.T) {
	bothWays(t, func(t *testing.T, pair func() (near, far net.Conn)) {
		near, far := pair()
		var pinger sync.WaitGroup
		pinger.Go(func() {
			for range 3 {
				settle(far)
				ping(far, "x")
				ping(far, "y")
			}
		})
		for range 3 {
			got := make([]byte, 1)
			if err := echo(near, func(p []byte) bool { return p[0] != 'x' }); err != nil {
				t.Fatal(err)
			}
			if must(near.Read(got)); got[0] != 'y' {
				t.Fatalf("got %q", got)
			}
			must(near.Write(got))
		}
		pinger.Wait()
	})
}

func TestATurnAllocatesNothing(t *testing.T) {
	bothWays(t, func(t *testing.T, pair func() (near, far net.Conn)) {
		near, far := pair()
		ended, buf := make(chan error), make([]byte, 1)
		go func() { ended <- echo(near, func([]byte) bool { return true }) }()
		settle(far)
		if n := testing.AllocsPerRun(200, func() { must(far.Write(buf)); must(far.Read(buf)) }); n != 0 {
			t.Errorf("%v allocations", n)
		}
		far.Close()
		if err := <-ended; !errors.Is(err, io.EOF) {
			t.Errorf("ended with %v", err)
		}
	})
}
