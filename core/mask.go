package core

import (
	"regexp"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

const (
	hiddenText = "[hidden]"
	// maxReason bounds the cause that is logged and stored with a run, in runes.
	maxReason = 4000
)

// addresses matches a name with a port, and an IP address.
var addresses = regexp.MustCompile(`(?i)\b[a-z][a-z0-9-]*(:\d{4,5}|(\.[a-z0-9-]+)+:\d{2,5})\b|\b\d{1,3}(\.\d{1,3}){3}\b(:\d+)?|\[[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*\](:\d+)?`)

// mask hides in an agent's failures what the log, or the user, must not see.
type mask struct {
	secrets []string
	host    string
}

func (s *Settings) mask(route Route, caller *Caller) mask {
	if route.NoTokens {
		return mask{s.Secrets, route.Host}
	}
	return mask{append([]string{caller.Token, caller.IDToken}, s.Secrets...), route.Host}
}

func (m mask) forLog(text string) string {
	for _, secret := range m.secrets {
		if secret != "" {
			text = strings.ReplaceAll(text, secret, hiddenText)
		}
	}
	return text
}

func (m mask) forUser(text string) string {
	text = addresses.ReplaceAllLiteralString(m.forLog(text), hiddenText)
	if strings.Contains(m.host, ".") { // a name of one label may be an ordinary word
		text = strings.ReplaceAll(text, m.host, hiddenText)
	}
	return text
}

// explain is what the user is told of an upstream's error.
func (m mask) explain(err error) string { return m.forUser(failureOf(err).Message) }

// reportsFailure tells the events in which an agent may quote the request that failed.
func reportsFailure(e *event.Event) bool {
	switch e.Kind {
	case event.Error, event.Cancelled, event.Notice, event.ChildEnd:
		return true
	case event.ToolEnd:
		return e.Bool(event.FieldFailed)
	}
	return e.Kind == event.Step && e.Is(event.FieldStatus, "error")
}

// rewriteStrings passes every string in an event's values through change, however it was escaped.
func rewriteStrings(e *event.Event, change func(string) string) {
	for i := range e.Len() {
		field, raw := e.At(i)
		if field == event.FieldRule {
			continue
		}
		var out []byte
		copied := 0
		for start := 0; start < len(raw); start++ {
			if raw[start] != '"' {
				continue
			}
			end := start + 1
			for ; end < len(raw)-1 && raw[end] != '"'; end++ {
				if raw[end] == '\\' {
					end++
				}
			}
			end = min(end+1, len(raw))
			text := jsonscan.Text(raw[start:end])
			if changed := change(text); changed != text {
				out, copied = jsonscan.AppendQuoted(append(out, raw[copied:start]...), changed), end
			}
			start = end - 1
		}
		if out != nil {
			e.Set(field, append(out, raw[copied:]...))
		}
	}
}
