package console

import (
	"cmp"
	"net/http"
	"strconv"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

// stream sends a frame named run, and then one record for each event after the cursor.
// With frames=false the records have no frames, and with follow=false it stops at what the log holds now.
func (con *console) stream(c *downstreams.Call) error {
	after, err := strconv.ParseUint(cmp.Or(c.Query("after"), "0"), 10, 53)
	if err != nil {
		return downstreams.Refuse(http.StatusBadRequest, "after must be the number of a record")
	}
	info, err := con.Engine.Run(c.Context(), c.Who.Principal, c.Query("run"))
	if err != nil {
		return err
	}
	info.Alias, info.Prompts = "", 0 // the whole run, under any of its names
	heading, err := sonic.ConfigStd.Marshal(describe(info))
	if err != nil {
		return err
	}
	columns := con.columns
	if c.Query("frames") == "false" {
		columns = nil
	}
	view := core.View{
		After: int64(after), Summary: len(columns) > 0, Snapshot: c.Query("follow") == "false",
		Encoder: func(run *event.Run) event.Encoder { return con.newRecorder(info, run, columns) },
	}
	return c.SSE(downstreams.SSEOptions{}, func(conn downstreams.Conn) func() {
		conn.Send(&event.Frame{Name: []byte("run"), Data: heading})
		_ = conn.Flush() // a queued run has no event to carry it; a failure ends the stream
		return con.Engine.Watch(info, view, conn).Stop
	})
}
