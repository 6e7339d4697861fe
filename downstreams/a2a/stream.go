package a2a

import (
	"context"
	"sync"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators/a2a"
)

// place is where in a run a response begins: at its start, after the answers that were given under an alias, or else now.
type place struct {
	run     core.RunInfo
	isStart bool
	alias   string
	answers int
}

var builtInTable = sync.OnceValue(func() *mapping.Table { return mapping.BuiltIn(dialect) })

func (c *call) table(run core.RunInfo) *mapping.Table {
	if table := c.host.Table(dialect, run); !table.Displaces() {
		return table
	}
	return builtInTable()
}

func (c *call) framesOf(run core.RunInfo) a2a.Call {
	frames := a2a.Call{Version: c.version, ID: c.id}
	if run.Dialect == dialect {
		frames.Message = run.Origin
	}
	return frames
}

// taskReader is an encoder that makes no frames, but adds a run's events to a task until it has enough.
type taskReader struct {
	task *a2a.Task
	// ahead has the answers that are still to come.
	ahead  place
	enough func(*a2a.Task) bool
}

func (r *taskReader) Encode(e *event.Event, _ func(*event.Frame)) (closes bool) {
	if r.task.Add(e); r.ahead.answers > 0 && e.Kind == event.Answer && e.Is(event.FieldOrigin, r.ahead.alias) {
		r.ahead.answers--
	}
	return r.ahead.answers == 0 && r.enough(r.task)
}

func (c *call) readTask(ctx context.Context, at place, snapshot bool, enough func(*a2a.Task) bool) (*a2a.Task, error) {
	table, frames, reader := c.table(at.run), c.framesOf(at.run), new(taskReader)
	view := core.View{Snapshot: snapshot, Encoder: func(run *event.Run) event.Encoder {
		*reader = taskReader{a2a.NewTask(table, run, frames), at, enough}
		return reader
	}}
	if err := c.host.Read(ctx, at.run, view, func(*event.Frame) {}); err != nil {
		return nil, err
	}
	return reader.task, nil
}

// snapshot returns the task as it was at a place.
func (c *call) snapshot(at place) (*a2a.Task, error) {
	if at.run.State == core.StateQueued { // it has no log yet
		return a2a.NewTask(c.table(at.run), &event.Run{ID: at.run.ID, Session: at.run.Session}, c.framesOf(at.run)), nil
	}
	return c.readTask(c.Context(), at, at.alias == "", func(*a2a.Task) bool { return at.alias != "" })
}

// await returns the task at its first question after a place, or at its end.
func (c *call) await(at place) (*a2a.Task, error) {
	var had int64
	if !at.isStart && at.alias == "" {
		now, err := c.snapshot(at)
		if err != nil {
			return nil, err
		}
		had = now.Seq()
	}
	return c.readTask(c.ClientContext(), at, false, func(task *a2a.Task) bool { return task.Asking() && task.Seq() >= had })
}

// stream sends the task as of a place, and then its updates. A subscriber stays on past a question that is open already.
func (c *call) stream(at place, subscribes bool) error {
	table, frames := c.table(at.run), c.framesOf(at.run)
	var opening event.Frame
	var isAll bool
	if !at.isStart {
		task, err := c.snapshot(at)
		if err != nil {
			return err
		}
		if frames.After = task.Seq(); frames.After > 0 || at.run.State == core.StateQueued {
			opening.Data = response(c.id, "result", c.wrapped(task.JSON(nil, true)))
		}
		state := task.State()
		isAll = state == a2a.Completed || state == a2a.Canceled || state == a2a.Failed || task.Asking() && !subscribes
	}
	view := core.View{After: frames.After, Encoder: func(run *event.Run) event.Encoder { return a2a.NewEncoder(table, run, frames) }}
	return c.SSE(downstreams.SSEOptions{}, func(conn downstreams.Conn) func() {
		if opening.Data != nil {
			conn.Send(&opening)
		}
		if isAll {
			conn.Close()
			return nil
		}
		if !conn.TryFlush() { // the watcher flushes only when it has frames of its own
			go func() { _ = conn.Flush() }() // a failure ends the stream
		}
		return c.host.Engine.Watch(at.run, view, conn).Stop
	})
}
