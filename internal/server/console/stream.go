package console

import (
	"strconv"

	"github.com/bytedance/sonic"
	"github.com/gofiber/fiber/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/admission"
	"github.com/dragoman/dragoman/internal/transport/web"
	"github.com/dragoman/dragoman/internal/transport/wire"
)

// stream sends a frame named run, and then one record for each event after the cursor.
func (con *console) stream(c *fiber.Ctx, who admission.Identity) error {
	after, err := strconv.ParseUint(c.Query("after", "0"), 10, 53)
	if err != nil {
		return badRequest("after must be the number of a record")
	}
	info, err := con.Engine.Run(c.UserContext(), who.Principal, c.Query("run"))
	if err != nil {
		return err
	}
	info.Alias, info.Prompts = "", 0 // the whole run, under any of its names
	heading, err := sonic.ConfigStd.Marshal(describe(info))
	if err != nil {
		return err
	}
	if err := con.CountStream(c, who); err != nil {
		return err
	}
	view := core.View{
		After: int64(after), Summary: true,
		Encoder: func(run *event.Run) event.Encoder { return con.newRecorder(info, run) },
	}
	return web.SSE(c, web.SSEOptions{}, func(conn wire.Conn) func() {
		conn.Send(&event.Frame{Name: []byte("run"), Data: heading})
		_ = conn.Flush() // a queued run has no event to carry it; a failure ends the stream
		return con.Engine.Watch(info, view, conn).Stop
	})
}
