// Package hermes serves the routes that Hermes clients call.
package hermes

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"time"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/plug"
)

type routes struct {
	*plug.Host
	// serving ends when the server closes.
	serving context.Context
}

// handler serves a caller who has been let in.
type handler func(*fiber.Ctx, admission.Identity) error

// Mount adds the routes.
func Mount(host *plug.Host) {
	serving, stop := context.WithCancel(context.Background())
	host.OnClose(stop)
	r := &routes{host, serving}
	get := func(path string, h handler) { host.App.Get(path, r.private(admission.HermesCookie, h)) }
	post := func(path string, h handler) { host.App.Post(path, r.private(admission.HermesCookie, h)) }

	host.App.Get("/health", r.public(r.health))
	host.App.Get("/api/auth/status", r.public(r.authStatus))
	host.App.Post("/api/auth/login", r.public(r.login))
	host.App.Post("/api/auth/logout", r.public(r.logout))

	for path, body := range fixtures {
		get(path, fixture(body))
	}
	get("/api/models", r.models)

	get("/api/sessions", r.listSessions)
	get("/api/session", r.getSession)
	get("/api/session/status", r.sessionStatus)
	post("/api/session/new", r.newSession)
	post("/api/session/rename", r.renameSession)
	post("/api/session/delete", r.deleteSession)
	get("/api/session/yolo", r.getYolo)
	post("/api/session/yolo", r.setYolo)
	post("/api/upload", r.upload)

	post("/api/chat/start", r.start)
	get("/api/chat/stream", r.stream)
	get("/api/chat/stream/status", r.streamStatus)
	post("/api/chat/steer", r.steer)
	// Add, because Get would let a HEAD request cancel too.
	host.App.Add(fiber.MethodGet, "/api/chat/cancel", r.private(admission.HermesCookie|admission.Write, r.cancel))
	post("/api/chat/cancel", func(*fiber.Ctx, admission.Identity) error { return notFound("not found") })

	post("/api/goal", r.goal)
	post("/api/btw", r.aside)
	post("/api/background", r.background)
	get("/api/background/status", r.backgroundStatus)

	for _, kind := range []promptKind{approvals, questions} {
		get("/api/"+string(kind)+"/pending", r.pending(kind))
		get("/api/"+string(kind)+"/stream", r.promptStream(kind))
	}
	post("/api/approval/respond", r.approve)
	post("/api/clarify/respond", r.clarify)
}

func (r *routes) public(h fiber.Handler) fiber.Handler {
	return func(c *fiber.Ctx) error {
		err := h(c)
		if c.GetRespHeader(fiber.HeaderCacheControl) == "" { // a stream has set the protocol's own
			c.Set(fiber.HeaderCacheControl, "no-store")
		}
		if err != nil {
			return r.refuse(c, err)
		}
		return nil
	}
}

func (r *routes) private(from admission.Sources, h handler) fiber.Handler {
	return r.public(func(c *fiber.Ctx) error {
		who, err := r.Admission.Identify(c, from)
		if err != nil {
			return r.unidentified(err)
		}
		return h(c, who)
	})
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
