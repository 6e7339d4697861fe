package console

import (
	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/mapping"
)

const listedMisses = 50

// miss is the frames of an agent that one new rule would take, or one frame that was skipped.
type miss struct {
	Name    string `json:"name"`
	Data    string `json:"data"`
	Count   int    `json:"count,omitempty"`
	Rule    string `json:"rule"`
	Problem string `json:"problem,omitempty"`
}

// misses is an encoder that writes nothing, and collects the frames that no rule matched.
type misses struct {
	Dialect   string  `json:"dialect"`
	Unmatched int     `json:"unmatched"`
	Skipped   int     `json:"skipped"`
	Samples   []*miss `json:"samples"`

	table   *mapping.Table
	origins origins
}

func (con *console) unmatched(c *downstreams.Call) error {
	info, err := con.Engine.Run(c.Context(), c.Who.Principal, c.Query("run"))
	if err != nil {
		return err
	}
	info.Alias, info.Prompts = "", 0
	found := &misses{}
	view := core.View{Snapshot: true, Encoder: func(*event.Run) event.Encoder {
		*found = misses{table: con.Table(info.UpstreamDialect, info)}
		return found
	}}
	if err := con.Read(c.ClientContext(), info, view, func(*event.Frame) {}); err != nil {
		return err
	}
	if found.Dialect = info.UpstreamDialect; info.Skipped != nil {
		found.Skipped = info.Skipped.Count
	}
	// A skipped frame may hold what its table would have kept from users.
	if info.Skipped != nil && c.Who.HasRole(downstreams.Operator) {
		for _, frame := range info.Skipped.Samples {
			found.Samples = append(found.Samples, &miss{Name: frame.Name, Data: frame.Data, Problem: frame.Problem, Rule: found.suggest([]byte(frame.Data), frame.Name)})
		}
	}
	return c.JSON(found)
}

func (m *misses) Encode(e *event.Event, _ func(*event.Frame)) bool {
	if string(m.origins.ruleOf(e)) == `""` && e.Kind == event.Custom {
		m.add(e.Text(event.FieldName), e.Get(event.FieldValue))
	}
	return e.Kind.Ends()
}

func (m *misses) add(name string, data []byte) {
	m.Unmatched++
	names := []string{name}
	if name != "message" && jsonscan.Says(jsonscan.Get(data, "type"), name) {
		names = append(names, "") // the event of a frame without a name is named after its type
	}
	rule := m.suggest(data, names...)
	for _, known := range m.Samples {
		if known.Rule == rule && known.Name == name {
			known.Count++
			return
		}
	}
	if len(m.Samples) < listedMisses {
		m.Samples = append(m.Samples, &miss{Name: name, Data: excerpt(string(data)), Count: 1, Rule: rule})
	}
}

func (m *misses) suggest(data []byte, names ...string) string {
	if m.table == nil {
		return ""
	}
	return m.table.Suggest(data, names...)
}
