package acp

import (
	"strconv"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/translators"
)

type plan struct {
	ID    string `json:"id"`
	Steps []step `json:"steps"`
}

type step struct {
	ID       string `json:"id"`
	Title    string `json:"title"`
	Status   string `json:"status,omitempty"`
	Priority string `json:"priority,omitempty"`
}

// withSteps turns the table's {id, entries, markdown} into a plan of the event model.
func withSteps(given []byte) []byte {
	text := func(of []byte, name string) string { return translators.Text(translators.Get(of, name)) }
	p := plan{ID: text(given, "id"), Steps: []step{}}
	for entry := translators.Walk(translators.Get(given, "entries")); entry.Next(); {
		p.Steps = append(p.Steps, step{strconv.Itoa(len(p.Steps) + 1), text(entry.Value, "content"), text(entry.Value, "status"), text(entry.Value, "priority")})
	}
	if markdown := text(given, "markdown"); markdown != "" {
		p.Steps = append(p.Steps, step{ID: "text", Title: markdown})
	}
	data, _ := sonic.Marshal(p) // it holds only strings
	return data
}
