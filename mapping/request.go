package mapping

import (
	"slices"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// requestValues are the paths that a request may use.
var requestValues = []string{"message", "session", "run", "agent", "user", "tenant", "messages", "files"}

type requestTemplate struct {
	json template
	uses []string
}

func (t *Table) compileRequest(sources []*source) {
	for _, s := range slices.Backward(sources) {
		node := s.keys["request"]
		if node == nil {
			continue
		}
		body := s.mapping(node, []string{"json"})["json"]
		if body == nil {
			s.fail(node, `the request has no "json"`)
			continue
		}
		request := &requestTemplate{}
		request.json = expressions{s, func(node *yaml.Node, path []string) ref {
			if len(path) == 0 || !slices.Contains(requestValues, path[0]) {
				s.unknown(node, "value", append(path, node.Value)[0], requestValues)
				return ref{}
			}
			request.uses = append(request.uses, path[0])
			return ref{path: path}
		}}.template(body)
		t.request = request
	}
}

// HasRequest reports whether the table says how to start a turn.
func (t *Table) HasRequest() bool { return t.request != nil }

// RequestUses reports whether the request reads a value, such as "messages".
func (t *Table) RequestUses(name string) bool {
	return t.request != nil && slices.Contains(t.request.uses, name)
}

// Request renders the body that starts a turn. values is a JSON object with
// any of message, session, run, agent, user, tenant, messages and files.
func (t *Table) Request(values []byte) []byte {
	if t.request == nil {
		return nil
	}
	return t.request.json.appendTo(nil, document(jsonscan.Cleaned(values)))
}

type document []byte

func (d document) value(int) []byte { return d }
