package mapping

import (
	"net/http"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"github.com/dragoman/dragoman/internal/base/jsonscan"
)

// Route is where the clients of a dialect that a table defines send their messages.
type Route struct {
	Method, Path string
	// CancelPath is where they stop a session's run, or "".
	CancelPath string
	// Framing is sse, ndjson, json or text.
	Framing string

	read map[string]template
}

var (
	routeKeys   = []string{"method", "path", "read", "framing", "cancel"}
	routeValues = []string{"message", "session", "run", "agent", "system"}
)

// Route returns the table's route, or nil.
func (t *Table) Route() *Route { return t.route }

// Read finds "message", "session", "run", "agent" or "system" in a request's JSON. It returns "" if there is none.
func (r *Route) Read(name string, request []byte) string {
	value := r.read[name]
	return jsonscan.Text(value.appendTo(nil, document(jsonscan.Cleaned(request))))
}

func (t *Table) compileRoute(sources []*source) {
	for _, s := range slices.Backward(sources) {
		node := s.keys["route"]
		if node == nil {
			continue
		}
		keys := s.mapping(node, routeKeys)
		r := &Route{Method: http.MethodPost, Path: s.routePath(keys["path"]), CancelPath: s.routePath(keys["cancel"]), Framing: "sse", read: map[string]template{}}
		if keys["method"] != nil {
			r.Method = s.method(keys["method"])
		}
		if keys["framing"] != nil {
			r.Framing = s.oneOf(keys["framing"], "framing of a route", framings[:len(framings)-1])
		}
		read := s.mapping(keys["read"], routeValues)
		for name, value := range read {
			r.read[name] = s.documentPaths().template(value)
		}
		switch {
		case t.builtIn:
			s.fail(node, "%s has routes of its own: give this dialect another name", t.name)
		case keys["path"] == nil:
			s.fail(node, `the route has no "path"`)
		case read["message"] == nil:
			s.fail(node, `the route needs "read: {message: $PATH}", to find the user's text`)
		case !t.Encodes():
			s.fail(node, `the route needs an "encode" rule for text`)
		}
		t.route, t.sendsText = r, r.Framing == "text"
	}
}

func (s *source) routePath(node *yaml.Node) string {
	path := s.scalar(node)
	if node != nil && (!strings.HasPrefix(path, "/") || strings.ContainsAny(path, "?# ")) {
		s.fail(node, "%q is no path of a route, such as /widget/ask", path)
	}
	return path
}
