package mapping

import (
	"net/http"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"go.yaml.in/yaml/v3"
	"golang.org/x/net/http/httpguts"
)

var (
	callNames   = []string{"open", "stream", "cancel", "steer", "answer"}
	callKeys    = []string{"method", "path", "query", "headers", "json", "form", "text", "send", "keep"}
	methods     = []string{http.MethodGet, http.MethodPost, http.MethodPut, http.MethodPatch, http.MethodDelete}
	historyWays = []string{"vercel", "responses"}

	// turnValues are the paths that any call may use, and ownValues those of one call.
	turnValues = []string{
		"message", "session", "run", "agent", "model", "user", "tenant", "messages", "history", "files", "tools", "context", "system", "state", "kept",
	}
	ownValues = map[string][]string{"steer": {"text"}, "answer": {"prompt", "approved", "text", "value", "reply", "question", "answers"}}

	placeholder = regexp.MustCompile(`\{[^{}]*\}`)
	dollarValue = regexp.MustCompile(`\$\{?(\w+(?:\.\w+)*)\}?`)
)

// calling is the compiled part of a table that makes requests.
type calling struct {
	calls map[string]*Call
	// forgotten lists the statuses with which the agent says that it has lost a session.
	forgotten []int
}

func (t *Table) compileCalls(sources []*source) {
	t.calls, t.forgotten = map[string]*Call{}, []int{http.StatusNotFound, http.StatusGone}
	for _, s := range slices.Backward(sources) {
		if node := s.keys["request"]; node != nil {
			t.calls["request"] = t.compileCall(s, "request", node)
		}
		for name, node := range s.mapping(s.keys["calls"], callNames) {
			if delete(t.calls, name); !absent(node) {
				t.calls[name] = t.compileCall(s, name, node)
			}
		}
		if node := s.keys["forgotten"]; node != nil {
			t.forgotten = s.statuses(node)
		}
	}
	for _, name := range []string{"request", "answer", "stream"} {
		// A call whose reply is the run's frames keeps from each of them.
		if c := t.calls[name]; c != nil && (name == "stream" || t.calls["stream"] == nil) {
			t.keep = append(t.keep, c.keep...)
		}
	}
	t.keptNames.check()
}

func (s *source) statuses(node *yaml.Node) (all []int) {
	for _, item := range oneOrMany(node) {
		status, err := strconv.Atoi(s.scalar(item))
		if err != nil || status < 400 || status > 599 {
			s.fail(item, "%q is no HTTP status of a refusal, such as 404", item.Value)
		}
		all = append(all, status)
	}
	return all
}

func (t *Table) compileCall(s *source, name string, node *yaml.Node) *Call {
	keys := s.mapping(node, callKeys)
	c := &Call{method: http.MethodPost}
	x := t.callExpressions(s, c, slices.Concat(turnValues, ownValues[name]))
	if len(keys) == 0 {
		s.fail(node, `the %s has no "json", "form" or "path"`, name)
	}
	if node := keys["method"]; node != nil {
		c.method = s.method(node)
	}
	if node := keys["path"]; node != nil {
		c.path = x.pathParts(node)
	}
	c.query, c.headers = x.namedTemplates(keys["query"]), x.namedTemplates(keys["headers"])
	for _, p := range s.pairs(keys["headers"]) {
		if !httpguts.ValidHeaderFieldName(p.key.Value) || strings.EqualFold(p.key.Value, "Host") {
			s.fail(p.key, "%q is no header that a table can set", p.key.Value)
		}
	}
	c.compileBody(x, keys)
	if send := keys["send"]; send != nil && (len(keys) > 1 || t.framing.Kind != "websocket" || name != "cancel" && ownValues[name] == nil) {
		s.fail(send, `"send" stands alone in a cancel, steer or answer, and needs "framing: websocket"`)
	}
	c.keep = t.keptNames.keepers(s.documentPaths(), keys["keep"])
	return c
}

func (s *source) method(node *yaml.Node) string {
	method := strings.ToUpper(s.scalar(node))
	if !slices.Contains(methods, method) {
		s.unknown(node, "method", node.Value, methods)
	}
	return method
}

// documentPaths compiles paths into any JSON document.
func (s *source) documentPaths() expressions {
	return expressions{s, func(_ *yaml.Node, path []string) ref { return ref{path: path} }}
}

func (c *Call) compileBody(x expressions, keys map[string]*yaml.Node) {
	for _, form := range []string{"json", "form", "text", "send"} {
		node := keys[form]
		switch {
		case node == nil:
			continue
		case c.bodyForm != "":
			x.fail(node, "a call has one body: %q or %q", c.bodyForm, form)
		case form == "form":
			c.form = x.namedTemplates(node)
		default:
			c.body = x.template(node)
		}
		c.bodyForm = form
	}
}

// callExpressions compiles paths into a turn's values, and notes them in the call.
func (t *Table) callExpressions(s *source, c *Call, known []string) expressions {
	return expressions{s, func(node *yaml.Node, path []string) ref {
		if len(path) == 0 || !slices.Contains(known, path[0]) {
			s.unknown(node, "value", append(path, node.Value)[0], known)
			return ref{}
		}
		switch second := append(path[1:len(path):len(path)], "")[0]; {
		case path[0] == "history" && !slices.Contains(historyWays, second):
			s.unknown(node, "form of $history", second, historyWays)
		case path[0] == "kept" && second != "":
			t.keptNames.reads = append(t.keptNames.reads, keptRead{s, node, second})
			c.readsKept = append(c.readsKept, second)
		}
		c.uses = append(c.uses, path[0], strings.Join(path[:min(2, len(path))], "."))
		return ref{path: path}
	}}
}

func (x expressions) namedTemplates(node *yaml.Node) []namedTemplate {
	var all []namedTemplate
	for _, p := range x.pairs(node) {
		all = append(all, namedTemplate{p.key.Value, x.template(p.value)})
	}
	return all
}

// pathParts splits a path at its {placeholders}.
func (x expressions) pathParts(node *yaml.Node) []pathPart {
	text := x.scalar(node)
	if bare := placeholder.ReplaceAllString(text, "x"); strings.ContainsAny(bare, "{}#") || strings.Contains(bare, "://") ||
		slices.ContainsFunc(strings.Split(bare, "/"), isDotSegment) {
		x.fail(node, `%q is no path below the upstream's URL, such as "/threads/{kept.thread}"`, text)
	}
	for _, match := range dollarValue.FindAllStringSubmatch(text, -1) {
		if name, _, _ := strings.Cut(match[1], "."); slices.Contains(turnValues, name) {
			x.fail(node, "%q would be sent as it is written; in a path, write {%s}", match[0], match[1])
		}
	}
	var parts []pathPart
	rest := 0
	for _, at := range placeholder.FindAllStringIndex(text, -1) {
		name := yaml.Node{Kind: yaml.ScalarNode, Value: text[at[0]+1 : at[1]-1], Line: node.Line}
		parts = append(parts, pathPart{before: text[rest:at[0]], name: name.Value, value: x.resolve(&name, x.path(&name))})
		rest = at[1]
	}
	return append(parts, pathPart{before: text[rest:]})
}

func isDotSegment(segment string) bool { return segment == "." || segment == ".." }
