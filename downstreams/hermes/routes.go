// Package hermes serves the routes that Hermes clients call.
package hermes

import (
	"crypto/rand"
	"encoding/hex"
	"maps"
	"slices"
	"time"

	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

type routes struct {
	*downstreams.Host
	unread unreadRuns
}

type handler = func(*downstreams.Call) error

// Mount adds the routes.
func Mount(host *downstreams.Host) {
	r := &routes{host, newUnreadRuns()}
	api := downstreams.API{
		Name: translator.Name, Access: downstreams.LoginCookie, Header: map[string]string{"Cache-Control": "no-store"},
		Refuse: refuse, Prefixes: []string{"/api", "/health"},
	}
	api.Routes = []downstreams.Route{
		{Method: "GET", Path: "/health", Handle: fixture(`{"status":"ok"}`), Access: downstreams.Probe, Summary: "Say that the server is up"},
		{Method: "GET", Path: "/api/auth/status", Handle: r.authStatus, Access: downstreams.Public, Summary: "Tell whether the caller is logged in"},
		{Method: "POST", Path: loginPath, Handle: login, Access: downstreams.Public, Summary: "Log in, for a cookie"},
		{Method: "POST", Path: "/api/auth/logout", Handle: logout, Access: downstreams.Public, Summary: "Log out"},
		{Method: "GET", Path: "/api/models", Handle: r.models, Summary: "List the upstreams as models"},
		{Method: "GET", Path: "/api/sessions", Handle: r.listSessions, Summary: "List the caller's sessions"},
		{Method: "GET", Path: "/api/sessions/search", Handle: r.searchSessions, Summary: "Search the caller's sessions"},
		{Method: "GET", Path: "/api/session", Handle: r.getSession, Summary: "Send a session with its messages"},
		{Method: "GET", Path: "/api/session/status", Handle: r.sessionStatus, Summary: "Tell whether a session is running"},
		{Method: "POST", Path: "/api/session/new", Handle: r.newSession, Summary: "Create a session"},
		{Method: "POST", Path: "/api/session/rename", Handle: r.changing(r.rename), Summary: "Rename a session"},
		{Method: "POST", Path: "/api/session/title/regenerate", Handle: r.changing(r.retitle), Summary: "Name a session after its latest prompt"},
		{Method: "POST", Path: "/api/session/update", Handle: r.changing(r.update), Summary: "Choose a session's model"},
		{Method: "POST", Path: "/api/session/pin", Handle: r.changing(r.pin), Summary: "Pin or unpin a session"},
		{Method: "POST", Path: "/api/session/archive", Handle: r.changing(r.archive), Summary: "Archive or restore a session"},
		{Method: "POST", Path: "/api/session/truncate", Handle: r.changing(r.truncate), Summary: "Take back all but a session's first messages"},
		{Method: "POST", Path: "/api/session/undo", Handle: r.changing(undo), Summary: "Take back the last turn"},
		{Method: "POST", Path: "/api/session/retry", Handle: r.changing(undo), Summary: "Take back the last turn, and give its prompt"},
		{Method: "POST", Path: "/api/session/clear", Handle: r.changing(r.clear), Summary: "Take back all of a session's messages"},
		{Method: "POST", Path: "/api/session/branch", Handle: r.changing(r.branch), Summary: "Copy a session's first messages into a new one"},
		{Method: "POST", Path: "/api/session/duplicate", Handle: r.changing(r.duplicate), Summary: "Copy a session"},
		{Method: "GET", Path: "/api/session/export", Handle: r.export, Summary: "Download a session as JSON or HTML"},
		{Method: "POST", Path: "/api/share/create", Handle: lacking("public links"), Summary: "Refuse to share a session"},
		{Method: "POST", Path: "/api/projects/create", Handle: lacking("projects"), Summary: "Refuse to create a project"},
		{Method: "POST", Path: "/api/session/move", Handle: lacking("projects"), Summary: "Refuse to move a session to a project"},
		{Method: "POST", Path: "/api/session/delete", Handle: r.deleteSession, Summary: "Delete a session"},
		{Method: "GET", Path: "/api/session/yolo", Handle: r.getYolo, Summary: "Say that approvals are never skipped"},
		{Method: "POST", Path: "/api/session/yolo", Handle: r.setYolo, Summary: "Refuse to skip approvals"},
		{Method: "POST", Path: "/api/upload", Handle: r.upload, Summary: "Upload a file to a session"},
		{Method: "GET", Path: "/api/file/raw", Handle: r.rawFile, Summary: "Download a session's file"},
		{Method: "POST", Path: "/api/chat/start", Handle: r.start, Summary: "Start a turn"},
		{Method: "GET", Path: "/api/chat/stream", Handle: r.stream, Streams: true, Summary: "Stream a turn"},
		{Method: "GET", Path: "/api/chat/stream/status", Handle: r.streamStatus, Summary: "Tell where a turn's stream stands"},
		{Method: "POST", Path: "/api/chat/steer", Handle: r.steer, Summary: "Steer a session's turn"},
		{Method: "GET", Path: "/api/chat/cancel", Handle: r.cancel, Changes: true, Summary: "Cancel a turn"},
		{Method: "POST", Path: "/api/chat/cancel", Handle: noSuchRoute, Summary: "Answer 404, as a Hermes server does"},
		{Method: "POST", Path: "/api/goal", Handle: r.goal, Summary: "Set, pause or clear a session's goal"},
		{Method: "POST", Path: "/api/btw", Handle: r.aside, Summary: "Ask a question beside the conversation"},
		{Method: "POST", Path: "/api/background", Handle: r.background, Summary: "Start a background task"},
		{Method: "GET", Path: "/api/background/status", Handle: r.backgroundStatus, Summary: "Collect the results of background tasks"},
		{Method: "GET", Path: "/api/approval/pending", Handle: r.pending(approvals), Summary: "Show the oldest open approval"},
		{Method: "GET", Path: "/api/approval/stream", Handle: r.promptStream(approvals), Streams: true, Summary: "Stream a session's approvals"},
		{Method: "POST", Path: "/api/approval/respond", Handle: r.approve, Summary: "Answer an approval"},
		{Method: "GET", Path: "/api/clarify/pending", Handle: r.pending(questions), Summary: "Show the oldest open question"},
		{Method: "GET", Path: "/api/clarify/stream", Handle: r.promptStream(questions), Streams: true, Summary: "Stream a session's questions"},
		{Method: "POST", Path: "/api/clarify/respond", Handle: r.clarify, Summary: "Answer a question"},
	}
	for _, path := range slices.Sorted(maps.Keys(fixtures)) {
		api.Routes = append(api.Routes, downstreams.Route{
			Method: "GET", Path: path, Handle: fixture(fixtures[path]), Summary: "Send a fixed reply that clients need to start",
		})
	}
	host.Add(api)
}

func sendJSON(c *downstreams.Call, body string) error {
	return c.Send("application/json", []byte(body))
}

// The sizes of ids in bytes, as on a Hermes server.
const sessionIDSize, streamIDSize = 6, 16

func mint(size int) string {
	id := make([]byte, size)
	_, _ = rand.Read(id) // never fails
	return hex.EncodeToString(id)
}

// seconds is a time as Hermes writes it.
func seconds(t time.Time) float64 { return float64(t.UnixMilli()) / 1000 }

// nullable is a string that is null where it would be empty.
func nullable(text string) *string {
	if text == "" {
		return nil
	}
	return &text
}

type okReply struct {
	OK bool `json:"ok"`
}
