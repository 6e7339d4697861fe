// Package table serves the clients of each dialect whose mapping table has a route.
package table

import (
	"cmp"
	"net/http"
	"slices"

	"github.com/oklog/ulid/v2"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
	"github.com/dragoman/dragoman/mapping"
)

type routes struct {
	*downstreams.Host
	table *mapping.Table
	route *mapping.Route
}

// Mount adds the routes of the tables in force, now and at each reload.
func Mount(h *downstreams.Host) {
	h.AddFromTables(func(tables *mapping.Set) (apis []downstreams.API) {
		for _, name := range tables.Dialects() {
			if table := tables.Table(name); table.Route() != nil {
				apis = append(apis, routes{h, table, table.Route()}.api())
			}
		}
		return apis
	})
}

func (r routes) api() downstreams.API {
	api := downstreams.API{Name: r.table.Name(), Routes: []downstreams.Route{{
		Method: r.route.Method, Path: r.route.Path, Summary: "Send a message, and get the answer", Streams: true, Handle: r.send,
	}}}
	if r.route.Method == http.MethodGet { // EventSource can set no header
		api.Routes[0].Changes, api.Routes[0].Access = true, downstreams.QueryToken
	}
	if r.route.CancelPath != "" {
		api.Routes = append(api.Routes, downstreams.Route{Method: http.MethodPost, Path: r.route.CancelPath, Summary: "Stop a session's run", Handle: r.cancel})
	}
	return api
}

func (r routes) send(c *downstreams.Call) error {
	request, err := r.read(c, r.route.Path)
	if err != nil {
		return err
	}
	if request.Prompt == "" {
		return downstreams.Invalid("the request has no message")
	}
	run, answered, err := r.answer(c, request)
	if err == nil && !answered {
		run, err = c.Start(request)
	}
	if err != nil {
		return err
	}
	return r.stream(c, run)
}

// answer takes a message as the answer to the prompts that ended its session's last response, if there are any.
func (r routes) answer(c *downstreams.Call, request core.Request) (run core.RunInfo, answered bool, err error) {
	active, err := r.active(c, request.Session)
	if active == "" {
		return run, false, err
	}
	status, err := r.Engine.Status(c.Context(), c.Who.Principal, active)
	shown := slices.IndexFunc(status.Questions, func(prompt *event.Event) bool { return !prompt.Bool(event.FieldMore) }) + 1
	if shown == 0 {
		return run, false, unlessOver(err)
	}
	answers := make([]core.Answer, shown)
	for i := range answers {
		answers[i] = core.Reply(request.Prompt)
		answers[i].Prompt = status.Questions[i].Text(event.FieldID)
	}
	run, err = r.Answer(c.Context(), c.Who, active, cmp.Or(request.Run, "run_"+ulid.Make().String()), answers...)
	return run, true, err
}

// active is a session's live run, or "".
func (r routes) active(c *downstreams.Call, id string) (string, error) {
	if id == "" {
		return "", nil
	}
	session, err := r.Engine.Session(c.Context(), c.Who.Principal, id)
	return session.Active, unlessOver(err)
}

func (r routes) cancel(c *downstreams.Call) error {
	request, err := r.read(c, r.route.CancelPath)
	if err != nil {
		return err
	}
	run := request.Run
	if run == "" && request.Session == "" {
		return downstreams.Invalid("the request names no session")
	} else if run == "" {
		run, err = r.active(c, request.Session)
	}
	if run != "" {
		err = unlessOver(r.Engine.Cancel(c.Context(), c.Who.Principal, run))
	}
	if err != nil {
		return err
	}
	return c.NoContent()
}

// unlessOver ignores the errors which say that nothing is running.
func unlessOver(err error) error {
	if code := core.CodeOf(err); code == core.CodeNotFound || code == core.CodeNotRunning {
		return nil
	}
	return err
}
