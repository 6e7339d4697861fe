// Package kdcube serves KDCube's chat clients, over SSE and Socket.IO.
//
// A peer is one long-lived connection. A message names its peer, which becomes
// the run's origin; whichever replica holds that peer hears of the run and
// watches it. The peers of one user on one replica share a room.
package kdcube

import (
	"cmp"
	"context"
	"crypto/sha256"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

const (
	dialect = "kdcube"
	// userType is everyone's, since some clients refuse to chat as an anonymous user.
	userType       = "registered"
	defaultProject = "default"
	storeTimeout   = 5 * time.Second
)

type server struct {
	*downstreams.Host
	// ctx ends when the server stops.
	ctx context.Context

	mu          sync.Mutex
	rooms       map[core.Principal]*room
	sides       map[sideKey]*side
	checkpoints []*checkpoint
	slots       int // taken so far
	closed      bool
}

// Mount adds KDCube's routes.
func Mount(host *downstreams.Host) {
	s := &server{Host: host, ctx: host.Context(), rooms: map[core.Principal]*room{}, sides: map[sideKey]*side{}}
	host.OnClose(s.close)
	host.Go(s.housekeep)
	api := downstreams.API{
		Name: dialect, Access: downstreams.QueryToken | downstreams.KDCubeCookies, UserDocuments: []core.Key{notesKey},
		Refuse: refuse, Prefixes: []string{"/sse", "/socket.io", "/profile", "/api/cb", "/api/integrations"},
	}
	api.Routes = []downstreams.Route{
		{Method: "GET", Path: "/profile", Handle: inSession(s.profile), Summary: "Describe the caller, and give their user session"},
		{Method: "GET", Path: "/sse/stream", Handle: inSession(s.stream), Streams: true, Summary: "Open a peer's stream"},
		{Method: "POST", Path: "/sse/chat", Handle: inSession(s.chat), Summary: "Send a message, a steer or an answer"},
		{Method: "POST", Path: "/sse/conv_status.get", Handle: inSession(s.status), Summary: "Tell a conversation's state"},
		{Method: "GET", Path: conversationsPath, Handle: inPathTenant(s.listConversations), Summary: "List the caller's conversations"},
		{Method: "POST", Path: conversationsPath + "/search", Handle: inPathTenant(s.searchConversations), Summary: "Search the caller's conversations"},
		{Method: "POST", Path: conversationsPath + "/{id}/fetch", Handle: inPathTenant(s.fetchConversation), Summary: "Send a conversation's finished turns"},
		{Method: "DELETE", Path: conversationsPath + "/{id}", Handle: inPathTenant(s.deleteConversation), Summary: "Delete a conversation"},
		{Method: "POST", Path: conversationsPath + "/{id}/turns/{turn}/feedback", Handle: inPathTenant(s.rateTurn), Summary: "Rate a turn"},
		{Method: "POST", Path: conversationsPath + "/{id}/turns-with-feedbacks", Handle: inPathTenant(s.listFeedback), Summary: "List a conversation's rated turns"},
		{Method: "POST", Path: "/api/cb/resources/by-rn", Handle: inSession(s.resourceByName), Summary: "Tell where a file is downloaded"},
		{Method: "GET", Path: downloadPath + "{ref}", Handle: inSession(s.download), Summary: "Download a file"},
		{Method: "POST", Path: integrations + "{tenant}/{project}/{bundle}/operations/scene_object_action", Handle: inSession(s.objectAction), Streams: true, Summary: "Download a file, or pass another action on to a KDCube agent's bundle"},
		{Method: "GET", Path: "/api/cp-frontend-config", Handle: inSession(s.frontendConfig), Summary: "Send the web client's settings"},
		{Method: downstreams.AnyMethod, Path: integrations + "{path...}", Handle: inSession(s.relay), Streams: true, Summary: "Pass a call on to a KDCube agent's bundle"},
		{Method: downstreams.AnyMethod, Path: "/socket.io/", Handle: host.SocketIO(s.acceptSocket), Access: downstreams.Public, Summary: "Chat over Socket.IO; the connect packet has the credential"},
	}
	host.Add(api)
}

// caller is who sent a request. The tenant of the identity may be one that the request asked for.
type caller struct {
	downstreams.Identity
	// home is the principal as the credential names it. Peers meet there, whatever tenant they work in.
	home core.Principal
}

// userSession follows from the principal, so that every replica gives the same.
func userSession(who core.Principal) string {
	name := strconv.Quote(who.Tenant) + strconv.Quote(who.User)
	return uuid.NewHash(sha256.New(), uuid.NameSpaceOID, []byte(name), 8).String()
}

func (who caller) inTenant(tenant string) caller {
	if tenant != "" {
		who.Identity = who.InTenant(tenant)
	}
	return who
}

// mayUse reports whether the caller's credential grants a tenant. Without auth there is nothing to check.
func (who caller) mayUse(tenant string) bool { return who.Anonymous || who.AllowsTenant(tenant) }

func (who caller) audience(project string) translator.Audience {
	return translator.Audience{
		UserSession: userSession(who.home), Tenant: who.Tenant, Project: cmp.Or(project, defaultProject), User: who.User, UserType: userType,
	}
}

// admit checks the user session that a caller asks to reuse, if any.
func admit(identity downstreams.Identity, session string) (caller, error) {
	if session != "" && session != userSession(identity.Principal) {
		return caller{}, &downstreams.Refusal{Status: http.StatusUnauthorized, Code: "unauthorized", Message: "unknown user session: get one from /profile"}
	}
	return caller{identity, identity.Principal}, nil
}

// inSession gives a handler the caller in the user session and the tenant that the request names.
func inSession(handle func(*downstreams.Call, caller) error) func(*downstreams.Call) error {
	return func(c *downstreams.Call) error {
		session := cmp.Or(c.Header("User-Session-ID"), c.Query("user_session_id"))
		if c.Path() == "/profile" {
			session = "" // this is where a client replaces a stale one
		}
		who, err := admit(c.Who, session)
		if err != nil {
			return err
		}
		c.SetHeader("X-Session-ID", userSession(who.home))
		c.SetHeader("X-User-Type", userType)
		return handle(c, who.inTenant(c.Query("tenant")))
	}
}

func (s *server) profile(c *downstreams.Call, who caller) error {
	return c.JSON(struct {
		Session     string   `json:"session_id"`
		Type        string   `json:"user_type"`
		ID          string   `json:"user_id"`
		Name        string   `json:"username"`
		Roles       []string `json:"roles"`
		Permissions []string `json:"permissions"`
	}{userSession(who.home), strings.ToUpper(userType), who.User, who.User, []string{}, []string{}})
}

func (s *server) frontendConfig(c *downstreams.Call, who caller) error {
	type auth struct {
		Type string `json:"authType"`
	}
	return c.JSON(struct {
		Tenant  string `json:"tenant"`
		Project string `json:"project"`
		Prefix  string `json:"routesPrefix"`
		Auth    auth   `json:"auth"`
	}{who.Tenant, defaultProject, "", auth{"none"}})
}
