package wire

import (
	"bytes"
	"io"
	"math/rand/v2"
	"net/http/httputil"
	"slices"
	"testing"
)

func TestQueuesKeepALargeFrameOnce(t *testing.T) {
	large := make([]byte, 300<<10)
	_, _ = rand.NewChaCha8([32]byte{}).Read(large)
	first, second := queue{chunked: true}, queue{chunked: true}
	first.append([]byte("only for the first"))
	first.append(large)
	second.append(bytes.Clone(large))
	if len(second.shared.pieces) != 5 || !slices.Equal(first.shared.pieces[1:], second.shared.pieces) {
		t.Errorf("the queues have %d and %d pieces, and do not share the frame's", len(first.shared.pieces), len(second.shared.pieces))
	}
}

func TestAQueueKeepsOrderAcrossSmallAndLargeFrames(t *testing.T) {
	for seed := range uint64(20) {
		random, q := rand.New(rand.NewPCG(seed, 0)), queue{chunked: seed%2 == 0}
		var want, sent bytes.Buffer
		write := func() {
			burst := q.front()
			if n := min(len(burst), 1+random.IntN(100<<10)); n > 0 {
				sent.Write(burst[:n])
				q.advance(n)
			}
		}
		for i := range 40 {
			frame := bytes.Repeat([]byte{byte(i)}, random.IntN(1<<random.IntN(19)))
			want.Write(frame)
			if q.append(frame); random.IntN(2) == 0 {
				write()
			}
		}
		for q.finish(); q.size() > 0; {
			write()
		}
		var body io.Reader = &sent
		if q.chunked {
			body = httputil.NewChunkedReader(body)
		}
		if got, err := io.ReadAll(body); err != nil || !bytes.Equal(got, want.Bytes()) {
			t.Fatalf("seed %d: got %d bytes (%v), want %d", seed, len(got), err, want.Len())
		}
	}
}
