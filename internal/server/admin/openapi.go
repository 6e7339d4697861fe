package admin

import (
	"cmp"
	"encoding/json"
	"regexp"
	"strconv"
	"strings"

	"github.com/dragoman/dragoman/downstreams"
)

// description is an OpenAPI document. The bodies belong to each dialect's own specification, and are left open.
type description struct {
	OpenAPI    string                          `json:"openapi"`
	Info       map[string]string               `json:"info"`
	Paths      map[string]map[string]operation `json:"paths"`
	Components json.RawMessage                 `json:"components"`
}

type operation struct {
	ID          string                `json:"operationId"`
	Tags        []string              `json:"tags,omitempty"`
	Summary     string                `json:"summary,omitempty"`
	Description string                `json:"description,omitempty"`
	Parameters  []parameter           `json:"parameters,omitempty"`
	Body        json.RawMessage       `json:"requestBody,omitempty"`
	Responses   json.RawMessage       `json:"responses"`
	Security    []map[string][]string `json:"security"`
}

type parameter struct {
	Name        string          `json:"name"`
	In          string          `json:"in"`
	Description string          `json:"description,omitempty"`
	Required    bool            `json:"required"`
	Schema      json.RawMessage `json:"schema"`
}

var (
	components = json.RawMessage(`{"securitySchemes": {
		"bearer": {"type": "http", "scheme": "bearer"},
		"query": {"type": "apiKey", "in": "query", "name": "bearer_token"},
		"kdcube": {"type": "apiKey", "in": "cookie", "name": "__Secure-LATC"},
		"login": {"type": "apiKey", "in": "cookie", "name": "hermes_session"}}}`)
	anyBody   = json.RawMessage(`{"content": {"application/json": {"schema": {}}}}`)
	responses = json.RawMessage(`{"2XX": {"description": "Success"}, "default": {"description": "A redirect, or an error in the dialect's own shape"}}`)
	text      = json.RawMessage(`{"type": "string"}`)

	pathValue = regexp.MustCompile(`\{(\w+)(\.\.\.)?\}`)
	word      = regexp.MustCompile(`[A-Za-z0-9]+`)
)

func sendDescription(c *downstreams.Call, d description) error {
	body, err := json.Marshal(d) // which sorts the paths
	if err != nil {
		return err
	}
	return c.Send("application/json", body)
}

func describe(apis []downstreams.API, version string, guarded bool) description {
	d := description{"3.0.3", map[string]string{"title": "dragoman", "version": cmp.Or(version, "unknown")}, map[string]map[string]operation{}, components}
	// OpenAPI takes paths that differ only in the names of their values for one.
	spellings, ids := map[string]string{}, map[string]int{}
	for _, api := range apis {
		for _, route := range api.Routes {
			shape := pathValue.ReplaceAllString(route.Path, "{}")
			route.Path = cmp.Or(spellings[shape], route.Path)
			spellings[shape] = route.Path
			path := pathValue.ReplaceAllString(route.Path, "{$1}")
			if d.Paths[path] == nil {
				d.Paths[path] = map[string]operation{}
			}
			for _, method := range methodsOf(route) {
				if _, taken := d.Paths[path][method]; taken { // by an earlier route, which wins
					continue
				}
				op := operationOf(api.Name, route, method, guarded)
				if ids[op.ID]++; ids[op.ID] > 1 {
					op.ID += "." + strconv.Itoa(ids[op.ID])
				}
				d.Paths[path][method] = op
			}
		}
	}
	return d
}

func methodsOf(route downstreams.Route) []string {
	if route.Method == downstreams.AnyMethod {
		return []string{"get", "post", "put", "patch", "delete"}
	}
	return []string{strings.ToLower(route.Method)}
}

func operationOf(api string, route downstreams.Route, method string, guarded bool) operation {
	op := operation{
		ID: strings.Join(word.FindAllString(method+" "+route.Path, -1), "_"), Tags: strings.Fields(api), Summary: route.Summary,
		Responses: responses, Security: []map[string][]string{},
	}
	if method != "get" && method != "delete" {
		op.Body = anyBody
	}
	for _, value := range pathValue.FindAllStringSubmatch(route.Path, -1) {
		p := parameter{Name: value[1], In: "path", Required: true, Schema: text}
		if value[2] != "" {
			p.Description = "The rest of the path, which may hold slashes."
		}
		op.Parameters = append(op.Parameters, p)
	}
	for _, name := range route.Query {
		op.Parameters = append(op.Parameters, parameter{Name: name, In: "query", Schema: text})
	}
	if !guarded || route.Access&(downstreams.Public|downstreams.Probe) != 0 {
		return op
	}
	if route.Role != "" {
		op.Description = "Needs the role " + route.Role + "."
	}
	for _, scheme := range []struct {
		name   string
		access downstreams.Access
	}{{"bearer", downstreams.Bearer}, {"query", downstreams.QueryToken}, {"kdcube", downstreams.KDCubeCookies}, {"login", downstreams.LoginCookie}} {
		if route.Access&scheme.access == scheme.access {
			op.Security = append(op.Security, map[string][]string{scheme.name: {}})
		}
	}
	return op
}
