package admin_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
	"github.com/dragoman/dragoman/internal/server"
	"github.com/dragoman/dragoman/internal/testkit/servertest"
)

func TestOnlyOperatorsGetIn(t *testing.T) {
	t.Parallel()
	p := start(t, configOf(t, "", newModel(t, "main").entry), nil)
	for _, route := range p.Routes() {
		if line := route.Method + " " + route.Path; strings.HasPrefix(route.Path, "/admin/") && route.Path != "/admin/v1/me" {
			p.expect(http.StatusUnauthorized, "", line)
			wantIn(t, p.expect(http.StatusForbidden, "alice", line), "operator")
		}
	}
	want(t, p.expect(http.StatusOK, "amir", "GET /admin/v1/me"), `{"tenant":"acme","user":"amir","roles":[],"operator":false}`)

	_, header, _ := p.call("", `POST /api/auth/login {"password":"ops"}`)
	cookie, _, _ := strings.Cut(header.Get("Set-Cookie"), ";")
	wantIn(t, p.expect(http.StatusOK, "", "GET /admin/v1/me", "Cookie", cookie), `"user":"otto","roles":["operator"],"operator":true`)
	for _, line := range []string{"DELETE /admin/v1/users/acme/alice", "GET /admin/v1/users/acme/alice/export"} {
		p.expect(http.StatusForbidden, "", line, "Cookie", cookie, "Sec-Fetch-Site", "cross-site")
		p.expect(http.StatusOK, "", line, "Cookie", cookie, "Sec-Fetch-Site", "same-origin")
	}
	start(t, config.Default(), nil).expect(http.StatusOK, "", "GET /admin/v1/usage")
}

func TestABadQueryIsNamed(t *testing.T) {
	t.Parallel()
	p := start(t, config.Default(), nil)
	for query, word := range map[string]string{
		"runs?state=done": "live or failed", "runs?limit=0": "limit", "runs?cursor=e30": "cursor", "runs?cursor=!": "cursor",
		"usage?by=week": "week", "usage?from=monday": "monday", "usage?from=2026-02-01&to=2026-01-01": "before",
	} {
		wantIn(t, p.expect(http.StatusBadRequest, "", "GET /admin/v1/"+query), word)
	}
}

func TestEveryRouteIsDescribed(t *testing.T) {
	t.Parallel()
	p := start(t, configOf(t, "", newModel(t, "main").entry), nil)
	type operation struct {
		OperationID, Summary string
		Parameters           []struct{ Name, In string }
		Security             []any
	}
	paths := decode[struct {
		Paths map[string]map[string]operation
	}](t, p.expect(http.StatusOK, "", "GET /openapi.json")).Paths
	ids := map[string]bool{}
	for _, route := range p.Routes() {
		path := strings.ReplaceAll(route.Path, "...}", "}")
		op := paths[path][strings.ToLower(strings.Replace(route.Method, "*", "POST", 1))]
		described := ""
		for _, parameter := range op.Parameters {
			if parameter.In == "path" {
				described += "{" + parameter.Name + "}"
			}
		}
		public := route.Access&(downstreams.Public|downstreams.Probe) != 0
		if op.Summary == "" || ids[op.OperationID] || public != (len(op.Security) == 0) || described != strings.Join(regexp.MustCompile(`\{\w+\}`).FindAllString(path, -1), "") {
			t.Errorf("%s %s is described as %+v", route.Method, route.Path, op)
		}
		ids[op.OperationID] = true
	}
}

func TestTheRootLeadsToTheConsoleUnlessADialectHasIt(t *testing.T) {
	t.Parallel()
	status, header, _ := start(t, config.Default(), nil).call("", "GET /")
	want(t, status == http.StatusFound && header.Get("Location") == "/console", true)
	site := plug.Dialect{Mount: func(h *downstreams.Host) {
		h.Add(downstreams.API{Routes: []downstreams.Route{{Method: downstreams.AnyMethod, Path: "/{path...}", Handle: (*downstreams.Call).NoContent}}})
	}}
	proxy{Proxy: servertest.Start(t, server.Options{Dialects: []plug.Dialect{site}}), t: t}.expect(http.StatusNoContent, "", "GET /")
}
