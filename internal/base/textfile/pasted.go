package textfile

import (
	"bytes"
	"fmt"
)

// PasteHint names what a copy from a web page or a chat has left in text, to
// follow a syntax error. It starts with "; ", or is empty.
func PasteHint(text []byte) string {
	for i, line := range bytes.Split(text, []byte("\n")) {
		switch {
		case bytes.HasPrefix(line, []byte("```")):
			return fmt.Sprintf("; remove the Markdown fence (```) on line %d", i+1)
		case bytes.Contains(line, []byte(":\u00a0")) || bytes.HasPrefix(bytes.TrimLeft(line, " -"), []byte("\u00a0")):
			return fmt.Sprintf("; line %d has a no-break space (U+00A0) where a plain one belongs", i+1)
		}
	}
	return ""
}
