// Package console is the page at /console and the small API behind it: a chat
// that can show any turn in four dialects, a workbench for mapping tables, and
// an operator's view, which reads the admin routes.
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
	// trials holds a token for each table that is being drafted or tried.
	trials chan struct{}
}

// Mount adds the console's routes. Its columns are encoded by the given dialects.
func Mount(host *downstreams.Host, dialects []plug.Dialect, inForce func() *config.Config) {
	con := &console{Host: host, config: inForce, trials: make(chan struct{}, trialsAtOnce)}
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
		{Method: "GET", Path: "/console/api/stream", Query: []string{"run", "after", "frames", "follow"}, Handle: con.stream, Streams: true, Summary: "Stream a run in four dialects"},
		{Method: "POST", Path: "/console/api/start", Handle: con.start, Summary: "Start a run"},
		{Method: "POST", Path: "/console/api/steer", Handle: con.steer, Summary: "Steer a run"},
		{Method: "POST", Path: "/console/api/cancel", Handle: con.cancel, Summary: "Cancel a run"},
		{Method: "POST", Path: "/console/api/answer", Handle: con.answer, Summary: "Answer a run's question"},
		{Method: "GET", Path: "/console/api/conversations", Query: []string{"q", "cursor"}, Handle: con.conversations, Summary: "List or search the caller's conversations"},
		{Method: "GET", Path: "/console/api/conversation", Query: []string{"session", "run"}, Handle: con.conversation, Summary: "Read a conversation, turn by turn"},
		{Method: "GET", Path: "/console/api/file", Query: []string{"session", "id"}, Handle: con.file, Summary: "Download an attachment"},
		{Method: "POST", Path: "/console/api/rename", Handle: con.rename, Summary: "Rename a conversation"},
		{Method: "POST", Path: "/console/api/delete", Handle: con.delete, Summary: "Delete a conversation"},
		{Method: "GET", Path: "/console/api/unmatched", Query: []string{"run"}, Handle: con.unmatched, Summary: "List the frames of a run that no rule matched"},
		{Method: "POST", Path: "/console/api/draft", Handle: con.draft, Summary: "Draft a table from a recording"},
		{Method: "POST", Path: "/console/api/explain", Handle: con.explain, Summary: "Say what a table makes of a recording"},
	}
	for i, route := range api.Routes {
		if route.Access&downstreams.Public == 0 {
			api.Routes[i].Handle = forSameUser(route.Handle)
		}
	}
	host.Add(api)
}
