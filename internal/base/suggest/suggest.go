// Package suggest finds the word that someone most likely meant to type.
package suggest

import (
	"fmt"
	"strings"
)

// longest bounds the work that one absurdly long word can cause.
const longest = 128

// Nearest returns the known word with the smallest edit distance to word, ignoring case. Swapping two neighbouring
// letters counts as one edit, and the first word wins a tie. It returns "" only if known is empty.
func Nearest(word string, known []string) string {
	typed := letters(word)
	nearest, best := "", -1
	for _, candidate := range known {
		if candidate == word {
			return candidate
		}
		if d := distance(typed, letters(candidate)); best < 0 || d < best {
			nearest, best = candidate, d
		}
	}
	return nearest
}

// Close is [Nearest] if at most a third of the letters differ, or one letter of several. Otherwise it returns "".
func Close(word string, known []string) string {
	nearest := Nearest(word, known)
	a, b := letters(word), letters(nearest)
	if d := distance(a, b); d > max(1, max(len(a), len(b))/3) || d >= len(a) {
		return ""
	}
	return nearest
}

// Hint follows a message about an unknown word. It names the close word, or else the choices unless they are many.
func Hint(word string, known []string) string {
	const many = 32
	if meant := Close(word, known); meant != "" {
		return fmt.Sprintf("; did you mean %q?", meant)
	}
	if len(known) == 0 || len(known) > many {
		return ""
	}
	return "; the choices are " + strings.Join(known, ", ")
}

func letters(word string) []rune {
	runes := []rune(strings.ToLower(word))
	return runes[:min(len(runes), longest)]
}

// distance is the optimal string alignment distance. It keeps three rows of the usual table.
func distance(a, b []rune) int {
	older, previous, row := make([]int, len(b)+1), make([]int, len(b)+1), make([]int, len(b)+1)
	for j := range previous {
		previous[j] = j
	}
	for i := range a {
		row[0] = i + 1
		for j := range b {
			replace := previous[j]
			if a[i] != b[j] {
				replace++
			}
			row[j+1] = min(replace, previous[j+1]+1, row[j]+1)
			if i > 0 && j > 0 && a[i] == b[j-1] && a[i-1] == b[j] {
				row[j+1] = min(row[j+1], older[j-1]+1)
			}
		}
		older, previous, row = previous, row, older
	}
	return previous[len(b)]
}
