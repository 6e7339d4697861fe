package acp

import (
	"strings"
	"testing"
)

func FuzzLines(f *testing.F) {
	f.Add("a\n\nlonger\r\nnever ended", uint16(3), uint16(1))
	f.Add("0123456789", uint16(40000), uint16(3999))
	f.Add("0123456789", uint16(40000), uint16(4000))
	f.Fuzz(func(t *testing.T, text string, limit, times uint16) {
		text = strings.Repeat(text[:min(len(text), 64)], int(times)+1) + "\nlast\n"
		reader := newLineReader(strings.NewReader(text), int(limit)+1)
		for want := range strings.SplitSeq(text[:len(text)-1], "\n") {
			line, whole, err := reader.next()
			if fits := len(want) <= reader.limit; err != nil || whole != fits || string(line) != want[:min(len(want), reader.limit)] {
				t.Fatalf("got %.40q, whole %v, %v; want %.40q", line, whole, err, want)
			}
		}
	})
}
