package hermes

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/bytedance/sonic"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
	translator "github.com/dragoman/dragoman/translators/hermes"
)

// silent is a control message that starts no turn.
const silent, suppressed = "[SILENT]", `{"status":"suppressed","reason":"silent_control_message"}`

// turn is what the bodies that start a run share.
type turn struct {
	inSession
	translator.Choices
	Model string `json:"model"`
}

type startReply struct {
	Stream  string  `json:"stream_id"`
	Session string  `json:"session_id"`
	Started float64 `json:"pending_started_at"`
	Turn    string  `json:"turn_id"`
	Model   string  `json:"effective_model"`
}

// agentOf drops the provider with which a client may qualify a model.
func agentOf(model string) string { return strings.TrimPrefix(model, "@"+provider+":") }

// begin starts a run in a session that must exist.
func (r *routes) begin(c *downstreams.Call, body turn, request core.Request) (startReply, error) {
	s, err := r.find(c, body.Session)
	if err != nil {
		return startReply{}, err
	}
	// The proxy's own workspace and provider do not exist upstream.
	if body.Workspace == workspace {
		body.Workspace = ""
	}
	if body.Provider == provider {
		body.Provider = ""
	}
	if body.Choices != (translator.Choices{}) {
		if request.Extra, err = sonic.Marshal(body.Choices); err != nil {
			return startReply{}, fmt.Errorf("encoding a turn's choices: %w", err)
		}
	}
	request.Session, request.Run, request.Dialect = body.Session, mint(streamIDSize), translator.Name
	request.Agent = agentOf(body.Model)
	run, err := c.Start(request)
	if err == nil {
		r.unread.add(run)
	}
	return startReply{run.ID, run.Session, seconds(run.Created), run.ID, cmp.Or(request.Agent, s.Agent, run.Upstream)}, err
}

type chatStart struct {
	turn
	Message     string       `json:"message"`
	Attachments []attachment `json:"attachments"`
	Regenerate  bool         `json:"regenerate"`
	Revision    string       `json:"regeneration_revision"`
}

func (r *routes) start(c *downstreams.Call) error {
	var body chatStart
	if err := read(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Message) == silent {
		return sendJSON(c, suppressed)
	}
	request, err := body.request()
	if err != nil {
		return err
	}
	reply, err := r.begin(c, body.turn, request)
	if err != nil {
		return err
	}
	return c.JSON(reply)
}

func (body *chatStart) request() (core.Request, error) {
	switch blank := strings.TrimSpace(body.Message) == ""; {
	case body.Regenerate && (!blank || len(body.Attachments) > 0):
		return core.Request{}, downstreams.Invalid("regenerate sends the stored message again, and takes no message or attachments")
	case body.Regenerate && body.Revision == "":
		return core.Request{}, missing("regeneration_revision")
	case body.Regenerate:
		return core.Request{Regenerate: true, Revision: body.Revision}, nil
	case blank:
		return core.Request{}, downstreams.Invalid("message is required")
	}
	files, err := uploaded(body.Attachments)
	if len(files) > 0 {
		return core.Request{Prompt: withoutFileNote(body.Message), Files: files}, err
	}
	return core.Request{Prompt: body.Message}, err
}

func streamID(c *downstreams.Call) (string, error) {
	if id := c.Query("stream_id"); id != "" {
		return id, nil
	}
	return "", downstreams.Invalid("stream_id required")
}

// over reports an error that only says that a run is not live.
func over(err error) bool {
	return core.CodeOf(err) == core.CodeNotRunning || core.CodeOf(err) == core.CodeNotFound
}

func (r *routes) cancel(c *downstreams.Call) error {
	id, err := streamID(c)
	if err == nil {
		err = r.Engine.Cancel(c.Context(), c.Who.Principal, id)
	}
	if err != nil && !over(err) {
		return err
	}
	return c.JSON(struct {
		OK        bool   `json:"ok"`
		Cancelled bool   `json:"cancelled"`
		Stream    string `json:"stream_id"`
	}{true, err == nil, id})
}

func (r *routes) steer(c *downstreams.Call) error {
	var body struct {
		inSession
		Text string `json:"text"`
	}
	if err := read(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Text) == "" {
		return downstreams.Invalid("text required")
	}
	var fallback, stream string
	switch s, err := r.find(c, body.Session); {
	case core.CodeOf(err) == core.CodeNotFound:
		fallback = "session_not_found"
	case err != nil:
		return err
	case s.Active == "" && s.Last == "":
		fallback = "no_cached_agent"
	case s.Active == "":
		fallback = "not_running"
	default:
		if fallback = fallbackFor(r.Engine.Steer(c.Context(), c.Who.Principal, s.Active, body.Text, "")); fallback == "" {
			stream = s.Active
		}
	}
	return c.JSON(struct {
		Accepted bool    `json:"accepted"`
		Fallback *string `json:"fallback"`
		Stream   *string `json:"stream_id"`
	}{fallback == "", nullable(fallback), nullable(stream)})
}

func fallbackFor(err error) string {
	if err == nil {
		return ""
	}
	switch core.CodeOf(err) {
	case core.CodeNotRunning:
		return "not_running"
	case core.CodeUnsupported:
		return "agent_lacks_steer"
	case core.CodeNotFound, core.CodeUnavailable:
		return "stream_dead"
	}
	return "steer_error"
}
