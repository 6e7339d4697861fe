package jetstream

import (
	"bytes"
	"os"
	"testing"
)

func FuzzBlocks(f *testing.F) {
	block, err := os.ReadFile("../../testdata/format1/jetstream/$G/streams/dragoman_logs/msgs/1.blk")
	check(f, err)
	for cut := range len(block) + 1 { // wherever a crash cuts a block, that is no damage
		if rest, last := skipRecords(block[:cut], "dragoman_logs-1"); !torn(rest, last) || cut == len(block) && len(rest) > 0 {
			f.Fatalf("cut at %d, the block ends in %q", cut, rest)
		}
	}
	f.Add(block)
	f.Fuzz(func(t *testing.T, data []byte) {
		rest, last := skipRecords(data, "dragoman_logs-1")
		if _, _ = torn(rest, last), lastIndexed(data, ""); !bytes.HasSuffix(data, rest) {
			t.Fatal("the rest is not the end of the block")
		}
	})
}
