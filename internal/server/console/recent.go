package console

import (
	"context"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/downstreams"
)

const (
	recentSessions = 20
	runsPerSession = 10
	labelLength    = 120
)

// runSummary is a run as the page knows it.
type runSummary struct {
	ID              string     `json:"id"`
	Session         string     `json:"session"`
	Client          string     `json:"client"`
	Upstream        string     `json:"upstream"`
	UpstreamDialect string     `json:"upstreamDialect"`
	State           core.State `json:"state"`
	Created         time.Time  `json:"created"`
	// Message is the start of what the user asked, in a list of runs.
	Message string `json:"message,omitempty"`
}

func describe(info core.RunInfo) runSummary {
	return runSummary{
		ID: info.ID, Session: info.Session, Client: info.Dialect, Upstream: info.Upstream,
		UpstreamDialect: info.UpstreamDialect, State: info.State, Created: info.Created,
	}
}

// recent lists the last runs of the caller's last sessions, newest first.
func (con *console) recent(c *downstreams.Call) error {
	page, err := con.Engine.FindSessions(c.Context(), c.Who.Principal, core.SessionQuery{SessionFilter: core.SessionFilter{Used: true}, Limit: recentSessions})
	if err != nil {
		return err
	}
	all := []runSummary{}
	for _, session := range page.Sessions {
		runs, err := con.runsOf(c.Context(), c.Who.Principal, session.ID)
		if err != nil && core.CodeOf(err) != core.CodeNotFound { // deleted meanwhile
			return err
		}
		all = append(all, runs...)
	}
	slices.SortStableFunc(all, func(a, b runSummary) int { return b.Created.Compare(a.Created) })
	return c.JSON(all)
}

func (con *console) runsOf(ctx context.Context, who core.Principal, session string) ([]runSummary, error) {
	transcript, err := con.Engine.Transcript(ctx, who, session)
	if err != nil {
		return nil, err
	}
	ids := slices.Clone(transcript.Runs)
	if transcript.Active != "" && !slices.Contains(ids, transcript.Active) {
		ids = append(ids, transcript.Active)
	}
	var runs []runSummary
	for _, id := range slices.Backward(ids[max(0, len(ids)-runsPerSession):]) {
		info, err := con.Engine.Run(ctx, who, id)
		if core.CodeOf(err) == core.CodeNotFound {
			continue // expired
		}
		if err != nil {
			return nil, err
		}
		run := describe(info)
		run.Message = shortened(messageOf(info, &transcript))
		runs = append(runs, run)
	}
	return runs, nil
}

// messageOf finds a run's message. One that does not name its run is found by its time.
func messageOf(run core.RunInfo, transcript *core.Transcript) string {
	if run.ID == transcript.Active {
		return transcript.Pending
	}
	for _, message := range transcript.Messages {
		during := message.Time >= run.Created.UnixMilli() && message.Time <= run.Finished.UnixMilli()
		if message.Role == event.RoleUser && (message.Run == run.ID || message.Run == "" && during) {
			return message.Text
		}
	}
	return transcript.Title
}

func shortened(text string) string {
	count := 0
	for i := range text {
		if count++; count > labelLength {
			return text[:i] + "…"
		}
	}
	return text
}
