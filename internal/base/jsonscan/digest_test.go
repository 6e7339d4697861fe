package jsonscan

import (
	"math/rand/v2"
	"strings"
	"testing"
)

func TestADigestIsOfTheTextHoweverItCame(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	pieces := []string{"a", " word", "\n", `"`, `\`, "é", "😀", "\u2028", ""}
	for range 500 {
		var digest Digest
		var text strings.Builder
		for range 1 + random.IntN(8) {
			piece := pieces[random.IntN(len(pieces))] + pieces[random.IntN(len(pieces))]
			if text.WriteString(piece); random.IntN(2) == 0 {
				digest.Add([]byte(piece))
			} else {
				digest.AddString(AppendQuoted(nil, piece))
			}
		}
		whole := text.String()
		if digest != DigestOf(whole) || !digest.Begins(whole) || !digest.Begins(whole+"more") {
			t.Fatalf("the digest of %q depends on its pieces", whole)
		}
		if whole != "" && (digest.Begins(whole[1:]) || digest.Begins("x"+whole[1:])) {
			t.Fatalf("the digest of %q begins another text", whole)
		}
	}
}
