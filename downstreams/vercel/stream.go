package vercel

import (
	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators/vercel"
)

func (r routes) stream(c *downstreams.Call, info core.RunInfo, message string) error {
	table := r.Table(dialect, info)
	view := core.View{
		Encoder: func(run *event.Run) event.Encoder { return vercel.NewEncoder(table, run, message) },
		Shaped:  r.Shaped(dialect, c.Detail()),
	}
	c.Label(info)
	c.SetHeader("X-Vercel-Ai-Ui-Message-Stream", "v1")
	return c.Watch(info, view)
}

// resume sends the live run's present response again from its beginning.
func (r routes) resume(c *downstreams.Call) error {
	run, err := r.active(c)
	if err != nil {
		return err
	}
	if run == "" {
		return c.NoContent()
	}
	info, err := r.Engine.Run(c.Context(), c.Who.Principal, run)
	if err != nil {
		return err
	}
	var past answers
	view := core.View{Snapshot: true, Encoder: func(*event.Run) event.Encoder {
		past = answers{}
		return &past
	}}
	if err := r.Read(c.Context(), info, view, func(*event.Frame) {}); err != nil {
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
