// Package console is the page at /console and the small API behind it. It shows
// one run in four dialects side by side, with the table rules that made each frame.
package console

import (
	"slices"

	"github.com/dragoman/dragoman/dialects/plug"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/config"
)

// columnNames are the dialects whose frames the page can show as a chat.
var columnNames = []string{"agui", "hermes", "kdcube", "koder"}

// policy allows the console's own files and API, and no string to become markup.
const policy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

type console struct {
	*downstreams.Host
	columns []plug.Dialect
	config  func() *config.Config
}

// Mount adds the console's routes. Its columns are encoded by the given dialects.
func Mount(host *downstreams.Host, dialects []plug.Dialect, inForce func() *config.Config) {
	con := &console{Host: host, config: inForce}
	for _, dialect := range dialects {
		if dialect.Encoder != nil && slices.Contains(columnNames, dialect.Name) {
			con.columns = append(con.columns, dialect)
		}
	}
	api := downstreams.API{Name: "console", Access: downstreams.LoginCookie, TokenCookie: jwtCookie, Header: map[string]string{
		"Content-Security-Policy": policy, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin", "Cache-Control": "no-store",
	}}
	api.Routes = []downstreams.Route{
		{Method: "GET", Path: "/console", Handle: con.page, Access: downstreams.Public, Summary: "Send the console, or its sign-in form"},
		{Method: "GET", Path: "/console/static/{file...}", Handle: serveStatic, Access: downstreams.Public, Summary: "Send one of the console's files"},
		{Method: "POST", Path: "/console/login", Handle: con.login, Access: downstreams.Public, Summary: "Sign in, for a cookie"},
		{Method: "POST", Path: "/console/logout", Handle: con.logout, Access: downstreams.Public, Summary: "Sign out"},
		{Method: "GET", Path: "/console/api/setup", Handle: con.setup, Summary: "Describe the caller and their upstreams"},
		{Method: "GET", Path: "/console/api/runs", Handle: con.recent, Summary: "List the caller's last runs"},
		{Method: "GET", Path: "/console/api/stream", Handle: con.stream, Streams: true, Summary: "Stream a run in four dialects"},
		{Method: "POST", Path: "/console/api/start", Handle: con.start, Summary: "Start a run"},
		{Method: "POST", Path: "/console/api/steer", Handle: con.steer, Summary: "Steer a run"},
		{Method: "POST", Path: "/console/api/cancel", Handle: con.cancel, Summary: "Cancel a run"},
		{Method: "POST", Path: "/console/api/answer", Handle: con.answer, Summary: "Answer a run's question"},
	}
	host.Add(api)
}
