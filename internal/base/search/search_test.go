package search

import (
	"strings"
	"testing"
	"unicode/utf8"
)

func TestMatch(t *testing.T) {
	const text = "Is 100% of TROMSØ dark? 東京は ΟΔΟΣ"
	for query, want := range map[string]bool{
		"tromsø": true, "dark  100%": true, "京": true, "οδος": true, "": true,
		"1_0": false, "dark light": false, `nowhere" OR dark`: false, "tromso": false,
	} {
		if got := Parse(query).Match(text); got != want {
			t.Errorf("%q matches: %v, want %v", query, got, want)
		}
	}
}

func TestSnippet(t *testing.T) {
	text := strings.Repeat("İ", 100) + " the\nNeedle " + strings.Repeat("é", 200)
	want := "…" + strings.Repeat("İ", 35) + " the Needle " + strings.Repeat("é", 113) + "…"
	if got := Parse("needle").Snippet(text); got != want {
		t.Errorf("got %q", got)
	}
}

func FuzzSnippet(f *testing.F) {
	f.Add("ſ", "a\xffS")
	f.Fuzz(func(t *testing.T, query, text string) {
		if got := Parse(query).Snippet(text); utf8.ValidString(text) && !utf8.ValidString(got) || utf8.RuneCountInString(got) > snippetLength+2 {
			t.Errorf("snippet %q", got)
		}
	})
}
