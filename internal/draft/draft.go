// Package draft helps to write a mapping table: it guesses a first one from a
// recorded reply, and explains what a table's rules make of a recording.
//
// A draft is made in steps. The frames are put into groups, each of which gets
// one rule. Their values are lined up in columns: the same path, in the same
// group, under the same tags. Guesses then give columns a meaning, by their
// names and by how their values relate.
package draft

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dragoman/dragoman/mapping"
)

// Table returns a commented table for a recorded reply: SSE, NDJSON, JSON or
// text, with or without the headers of curl -i. The dialect is named after
// name, which may be empty, and never after a built-in one.
func Table(recording []byte, name string) (string, error) {
	r, err := read(recording)
	if err != nil {
		return "", err
	}
	r.groupFrames()
	if len(r.groups) > maxGroups {
		return "", fmt.Errorf("the recording has more than %d sorts of frame; record one short reply", maxGroups)
	}
	r.lineUp()
	r.guessTools()
	r.guessFailures()
	r.guessWords()
	r.guessUsage()
	r.guessEnding()
	if !r.emits(anyKind) {
		return "", errors.New("found no text, tool call, error or ending in the recording; record a reply in which the agent says a few sentences")
	}
	return r.write(dialectName(name)), nil
}

var notInName = regexp.MustCompile(`^[^a-z]+|[^a-z0-9_-]+`)

func dialectName(wish string) string {
	switch name := notInName.ReplaceAllString(strings.ToLower(wish), ""); {
	case name == "":
		return "my-agent"
	case mapping.Source(name) != nil:
		return "my-" + name
	default:
		return name
	}
}
