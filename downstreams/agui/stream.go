package agui

import (
	"cmp"
	"strconv"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/agui"
)

func (x *exchange) stream(info core.RunInfo, after int64) error {
	view := x.view(info, nil)
	view.After = after
	return x.c.Watch(info, view)
}

// view shows a run up to its first open prompts. answered has the ids of those that it passes.
func (x *exchange) view(info core.RunInfo, answered []string) core.View {
	table := x.host.Table(dialect, info)
	client := translator.Client{Legacy: x.input.isLegacy(), Alias: info.Alias, PromptsAsText: x.promptsAsText}
	return core.View{
		Encoder: func(run *event.Run) event.Encoder {
			encoder := translator.NewEncoder(table, run, client)
			encoder.PassPrompts(answered)
			return encoder
		},
		Shaped: x.host.Shaped(dialect, x.c.Detail()), InOrder: true,
	}
}

// streamEnding answers with a run that is nothing but an ending, and that the core never sees.
func (x *exchange) streamEnding(ending *event.Event) error {
	run := &event.Run{ID: cmp.Or(x.input.Run, uuid.NewString()), Session: x.input.Thread}
	encoder := translator.NewEncoder(x.host.Tables().Table(dialect), run, translator.Client{Legacy: x.input.isLegacy()})
	return x.c.SSE(downstreams.SSEOptions{}, func(conn downstreams.Conn) func() {
		encoder.Encode(event.New(event.Start), conn.Send)
		encoder.Encode(ending, conn.Send)
		conn.Close()
		return nil
	})
}

func cursor(c *downstreams.Call) (int64, error) {
	after, err := strconv.ParseInt(cmp.Or(c.Header("Last-Event-ID"), "0"), 10, 53)
	if err != nil || after < 0 {
		return 0, downstreams.Invalid("Last-Event-ID must be the id of a frame, which is a whole number")
	}
	return after, nil
}
