// Package search says what it means for a text to match a user's query, so that every store agrees.
package search

import (
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Words is a query, folded to lower case. A text matches if it holds every
// word, in any order and as any part of a longer one. No character is special.
type Words []string

// Parse splits a query at its spaces.
func Parse(query string) Words {
	return strings.FieldsFunc(Fold(query), func(r rune) bool { return r == 0 || unicode.IsSpace(r) })
}

// Fold gives all cases of a letter one form, rune for rune.
func Fold(text string) string { return strings.Map(fold, text) }

func fold(r rune) rune { return unicode.ToLower(unicode.ToUpper(r)) }

// Cases lists the characters that fold to r.
func Cases(r rune) []string {
	cases := []string{string(r)}
	for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
		if fold(other) == r {
			cases = append(cases, string(other))
		}
	}
	if r == 'i' { // Unicode leaves the Turkish pair out of its simple folding
		cases = append(cases, "İ", "ı")
	}
	return cases
}

// Match reports whether text holds every word.
func (w Words) Match(text string) bool {
	folded := Fold(text)
	return !slices.ContainsFunc(w, func(word string) bool { return !strings.Contains(folded, word) })
}

// The runes that a snippet shows before the first word, and in all.
const (
	snippetLead   = 40
	snippetLength = 160
)

// Snippet is one line of text around the first word.
func (w Words) Snippet(text string) string {
	start := 0
	if len(w) > 0 {
		if before, _, found := strings.Cut(Fold(text), w[0]); found {
			start = offset(text, utf8.RuneCountInString(before)-snippetLead)
		}
	}
	end := start + offset(text[start:], snippetLength)
	snippet := strings.Join(strings.Fields(text[start:end]), " ")
	if start > 0 {
		snippet = "…" + snippet
	}
	if end < len(text) {
		snippet += "…"
	}
	return snippet
}

// offset is the length in bytes of the first runes of text.
func offset(text string, runes int) int {
	for at := range text {
		if runes--; runes < 0 {
			return at
		}
	}
	return len(text)
}
