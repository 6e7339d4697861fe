package readbuf

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"
)

// backlog has a number of bytes waiting, and notes the room it is offered.
type backlog struct{ waiting, offered int }

func (s *backlog) Read(p []byte) (int, error) {
	n := min(len(p), s.waiting)
	s.waiting, s.offered = s.waiting-n, len(p)
	return n, nil
}

func TestSizeFollowsTheBacklog(t *testing.T) {
	var buffer Buffer
	source := &backlog{}
	for i, step := range []struct{ arrives, offered int }{
		{100, IdleSize}, {100 << 10, IdleSize}, {0, busySize}, {0, busySize}, {100, IdleSize},
	} {
		source.waiting += step.arrives
		if err := buffer.Fill(source); err != nil || source.offered != step.offered {
			t.Fatalf("read %d was offered %d bytes, want %d (%v)", i, source.offered, step.offered, err)
		}
		buffer.Discard(len(buffer.Bytes()))
	}
	if len(buffer.data) != IdleSize {
		t.Error("an idle buffer kept its large storage")
	}
}

func TestBytesSurviveResizing(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	want := make([]byte, 6<<20)
	_, _ = rand.NewChaCha8([32]byte{}).Read(want)
	var buffer Buffer
	var got []byte
	for source := iotest.DataErrReader(bytes.NewReader(want)); buffer.Fill(source) == nil; {
		if random.IntN(max(len(got)>>11, 2)) == 0 {
			n := random.IntN(len(buffer.Bytes()) + 1)
			got = append(got, buffer.Bytes()[:n]...)
			buffer.Discard(n)
		}
	}
	if !bytes.Equal(append(got, buffer.Bytes()...), want) {
		t.Error("the bytes changed")
	}
}

func TestSourceThatNeverDelivers(t *testing.T) {
	var buffer Buffer
	if err := buffer.Fill(&backlog{}); !errors.Is(err, io.ErrNoProgress) {
		t.Errorf("got %v", err)
	}
}
