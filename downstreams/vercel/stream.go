package vercel

import (
	"net/http"

	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/chat"
	"github.com/dragoman/dragoman/internal/plug"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
	"github.com/dragoman/dragoman/translators/vercel"
)

func (r routes) stream(c *fiber.Ctx, info core.RunInfo, message string) error {
	table := r.Table(dialect, info)
	view := core.View{
		Encoder: func(run *event.Run) event.Encoder { return vercel.NewEncoder(table, run, message) },
		Shaped:  r.Shaped(dialect, plug.Detail(c)),
	}
	chat.Label(c, info)
	c.Set("X-Vercel-Ai-Ui-Message-Stream", "v1")
	return web.SSE(c, web.SSEOptions{}, func(conn wire.Conn) func() { return r.Engine.Watch(info, view, conn).Stop })
}

// resume sends the live run's present response again from its beginning.
func (r routes) resume(c *fiber.Ctx, who admission.Identity) error {
	run, err := r.active(c, who)
	if err != nil {
		return err
	}
	if run == "" {
		c.Status(http.StatusNoContent)
		return nil
	}
	if err := r.CountStream(c, who); err != nil {
		return err
	}
	info, err := r.Engine.Run(c.UserContext(), who.Principal, run)
	if err != nil {
		return err
	}
	var past answers
	view := core.View{Snapshot: true, Encoder: func(*event.Run) event.Encoder {
		past = answers{}
		return &past
	}}
	if err := chat.Read(c.UserContext(), r.Engine, info, view, func(*event.Frame) {}); err != nil {
		return err
	}
	info.Prompts, info.Alias = past.count, past.alias
	return r.stream(c, info, info.Alias)
}

// answers is an encoder that only finds out which response a run is at.
type answers struct {
	count int
	alias string
}

func (a *answers) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if e.Kind == event.Answer {
		a.count, a.alias = a.count+1, e.Text(event.FieldOrigin)
	}
	return false
}
