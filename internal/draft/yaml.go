package draft

import (
	"cmp"
	"regexp"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

func flow(entries []string) string { return "{" + strings.Join(entries, ", ") + "}" }

// pair leaves out a key with no entries.
func pair(key string, entries []string) []string {
	if len(entries) == 0 {
		return nil
	}
	return []string{key + ": " + flow(entries)}
}

var (
	plain    = regexp.MustCompile(`^([A-Za-z_$][\w.$/-]*|\d+\.[A-Za-z_][\w.]*)$`)
	reserved = exactly(`(?i:true|false|null|yes|no|on|off|y|n)`)
)

// scalar writes a string in YAML, whose double quotes take Go's escapes.
func scalar(text string) string {
	if plain.MatchString(text) && !reserved.MatchString(text) {
		return text
	}
	return strconv.Quote(text)
}

// literal writes a JSON value as a table does.
func literal(value string) string {
	if !jsonscan.IsString([]byte(value)) {
		return cmp.Or(value, "null")
	}
	text := jsonscan.Text([]byte(value))
	if strings.HasPrefix(text, "$") {
		text = "$" + text
	}
	return scalar(text)
}

func pathText(path []string) string {
	escaped := make([]string, len(path))
	for i, segment := range path {
		escaped[i] = strings.NewReplacer(".", `\.`, "*", `\*`, "[", `\[`, `\`, `\\`).Replace(segment)
	}
	text := strings.Join(escaped, ".")
	if strings.HasPrefix(text, "$") {
		return `\` + text
	}
	return text
}
