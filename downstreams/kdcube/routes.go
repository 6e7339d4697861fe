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
	"net/url"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/gofiber/fiber/v2"
	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
	"github.com/dragoman/dragoman/internal/transport/socketio"
	translator "github.com/dragoman/dragoman/translators/kdcube"
)

const (
	dialect = "kdcube"
	// userType is everyone's, since some clients refuse to chat as an anonymous user.
	userType       = "registered"
	defaultProject = "default"
	anySource      = admission.Query | admission.KDCubeCookies
	storeTimeout   = 5 * time.Second
)

type server struct {
	*plug.Host
	sockets *socketio.Server
	// ctx ends when the server stops.
	ctx   context.Context
	stop  context.CancelFunc
	tasks sync.WaitGroup

	mu     sync.Mutex
	rooms  map[core.Principal]*room
	sides  map[sideKey]*side
	sheets []*sheet
	seats  int // taken so far
	closed bool
}

// Mount adds KDCube's routes.
func Mount(host *plug.Host) {
	s := &server{Host: host, rooms: map[core.Principal]*room{}, sides: map[sideKey]*side{}}
	s.ctx, s.stop = context.WithCancel(context.Background())
	s.sockets = socketio.NewServer(socketio.Options{Accept: s.acceptSocket, Stall: host.Config().Timeouts.Stall, Logger: host.Log})
	app := host.App
	app.Get("/profile", s.guarded(s.profile))
	app.Add(fiber.MethodGet, "/sse/stream", s.guarded(s.stream))
	app.Post("/sse/chat", s.guarded(s.chat))
	app.Post("/sse/conv_status.get", s.guarded(s.status))
	app.Get("/api/cb/conversations/:tenant/:project", s.guarded(s.conversations))
	app.Get("/api/cp-frontend-config", s.guarded(s.frontendConfig))
	app.All(integrations+"*", s.rendered(s.relay))
	app.All("/socket.io/", s.rendered(s.socketRequest))
	s.tasks.Go(s.housekeep)
	host.OnClose(s.close)
}

// caller is who sent a request. The tenant of the identity may be one that the request asked for.
type caller struct {
	admission.Identity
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

func (who caller) audience(project string) translator.Audience {
	return translator.Audience{
		UserSession: userSession(who.home), Tenant: who.Tenant, Project: cmp.Or(project, defaultProject), User: who.User, UserType: userType,
	}
}

// admit checks the user session that a caller asks to reuse, if any.
func admit(identity admission.Identity, session string) (caller, error) {
	if session != "" && session != userSession(identity.Principal) {
		return caller{}, &admission.Refusal{Status: fiber.StatusUnauthorized, Code: admission.CodeUnauthorized, Message: "unknown user session: get one from /profile"}
	}
	return caller{identity, identity.Principal}, nil
}

func (s *server) identify(c *fiber.Ctx, from admission.Sources) (caller, error) {
	identity, err := s.Admission.Identify(c, from)
	if err != nil {
		return caller{}, err
	}
	session := c.Get("User-Session-ID", c.Query("user_session_id"))
	if c.Path() == "/profile" {
		session = "" // this is where a client replaces a stale one
	}
	who, err := admit(identity, session)
	if err == nil {
		c.Set("X-Session-ID", userSession(who.home))
		c.Set("X-User-Type", userType)
	}
	return who.inTenant(c.Query("tenant")), err
}

func (s *server) guarded(handle func(*fiber.Ctx, caller) error) fiber.Handler {
	return s.rendered(func(c *fiber.Ctx) error {
		who, err := s.identify(c, anySource)
		if err != nil {
			return err
		}
		return handle(c, who)
	})
}

func (s *server) profile(c *fiber.Ctx, who caller) error {
	return c.JSON(struct {
		Session     string   `json:"session_id"`
		Type        string   `json:"user_type"`
		ID          string   `json:"user_id"`
		Name        string   `json:"username"`
		Roles       []string `json:"roles"`
		Permissions []string `json:"permissions"`
	}{userSession(who.home), strings.ToUpper(userType), who.User, who.User, []string{}, []string{}})
}

func (s *server) frontendConfig(c *fiber.Ctx, who caller) error {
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

func (s *server) conversations(c *fiber.Ctx, who caller) error {
	tenant, err := url.PathUnescape(c.Params("tenant"))
	if err != nil {
		return invalid("the tenant in the path is not percent-encoded properly")
	}
	sessions, err := s.Engine.Sessions(c.UserContext(), who.inTenant(tenant).Principal)
	if err != nil {
		return err
	}
	type item struct {
		ID      string    `json:"conversation_id"`
		Title   string    `json:"title"`
		Started time.Time `json:"started_at"`
		Active  time.Time `json:"last_activity_at"`
	}
	items := make([]item, len(sessions))
	for i, session := range sessions {
		items[i] = item{session.ID, session.Title, session.Created.UTC(), session.Updated.UTC()}
	}
	return c.JSON(struct {
		Items []item `json:"items"`
	}{items})
}
