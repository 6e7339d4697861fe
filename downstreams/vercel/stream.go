package vercel

import (
	"cmp"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/translators/vercel"
)

// page is what a run's responses need of its request. It is kept as the run's origin, so that a resume has it too.
type page struct {
	Tools []string `json:"tools,omitempty"`
	// Continues is the id of the assistant's message that the run adds a step to.
	Continues string `json:"continues,omitempty"`
}

func (p page) origin() string {
	if p.Tools == nil && p.Continues == "" {
		return ""
	}
	origin, _ := sonic.ConfigStd.MarshalToString(p) // strings always marshal
	return origin
}

func pageOf(run core.RunInfo) (p page) {
	if run.Dialect == dialect && run.Origin != "" {
		_ = sonic.UnmarshalString(run.Origin, &p) // it is what origin wrote
	}
	return p
}

func (r routes) stream(c *downstreams.Call, info core.RunInfo, message string) error {
	table := r.Table(dialect, info)
	page := pageOf(info)
	view := core.View{
		Encoder: func(run *event.Run) event.Encoder {
			encoder := vercel.NewEncoder(table, run, cmp.Or(message, page.Continues))
			encoder.PageTools, encoder.NewStep = page.Tools, page.Continues != ""
			return encoder
		},
		Shaped: r.Shaped(dialect, c.Detail()),
	}
	c.Label(info)
	c.SetHeader("X-Vercel-Ai-Ui-Message-Stream", "v1")
	return c.Watch(info, view)
}

// resume sends the live run's present response again from its beginning.
func (r routes) resume(c *downstreams.Call) error {
	waiting, err := c.Waiting(c.Param("id"))
	if err != nil {
		return err
	}
	if waiting.Run == "" {
		return c.NoContent()
	}
	info, err := r.Engine.Run(c.Context(), c.Who.Principal, waiting.Run)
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
