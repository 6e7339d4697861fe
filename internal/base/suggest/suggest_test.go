package suggest

import "testing"

func TestNearest(t *testing.T) {
	dialects := []string{"agui", "hermes", "kdcube", "koder", "superchat"}
	for _, c := range []struct {
		word  string
		known []string
		want  string
	}{
		{"hermse", dialects, "hermes"},
		{"KODER", dialects, "koder"},
		{"ag-ui", dialects, "agui"},
		{"ulr", []string{"user", "url"}, "url"},
		{"cafe", []string{"cake-mix", "café"}, "café"},
		{"Name", []string{"name", "Name"}, "Name"},
		{"zzzzzzzz", []string{"listen"}, "listen"},
		{"", []string{"long", "a"}, "a"},
		{"anything", nil, ""},
	} {
		if got := Nearest(c.word, c.known); got != c.want {
			t.Errorf("Nearest(%q, %q) = %q, want %q", c.word, c.known, got, c.want)
		}
	}
}

func TestHintGuessesOnlyWhatIsClose(t *testing.T) {
	known := []string{"text", "cancelled", "t"}
	for word, want := range map[string]string{
		"txet": `; did you mean "text"?`, "TEXT": `; did you mean "text"?`, "cancel": `; did you mean "cancelled"?`,
		"token": "; the choices are text, cancelled, t", "x": "; the choices are text, cancelled, t", "": "; the choices are text, cancelled, t",
	} {
		if got := Hint(word, known); got != want {
			t.Errorf("Hint(%q) = %q, want %q", word, got, want)
		}
	}
	if got := Hint("word", nil); got != "" {
		t.Errorf("with nothing known: %q", got)
	}
}
