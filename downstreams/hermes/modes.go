package hermes

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/downstreams"
)

type goal struct {
	Text     string `json:"goal"`
	Status   string `json:"status"`
	Turns    int    `json:"turns_used"`
	MaxTurns int    `json:"max_turns"`
}

type goalReply struct {
	OK      bool   `json:"ok"`
	Action  string `json:"action"`
	Message string `json:"message"`
	Goal    *goal  `json:"goal"`
	Error   string `json:"error,omitempty"`
}

var goalActions = map[string]string{
	"": "status", "status": "status", "pause": "pause", "resume": "resume", "clear": "clear", "stop": "clear", "done": "clear",
}

func (r *routes) goal(c *downstreams.Call) error {
	var body struct {
		turn
		Args string `json:"args"`
		Text string `json:"text"`
	}
	if err := read(c, &body); err != nil {
		return err
	}
	text := strings.TrimSpace(cmp.Or(body.Args, body.Text))
	action, isVerb := goalActions[strings.ToLower(text)]
	if text == silent {
		return sendJSON(c, suppressed)
	}
	if !isVerb {
		return r.setGoal(c, body.turn, text)
	}
	current, err := r.Engine.Goal(c.Context(), c.Who.Principal, c.Who.Caller, body.Session, action)
	if core.CodeOf(err) == core.CodeUnsupported {
		return c.Status(http.StatusBadRequest).JSON(goalReply{Action: "error", Error: "unavailable", Message: err.Error()})
	} else if err != nil {
		return err
	}
	reply := goalReply{OK: true, Action: action, Message: "No active goal.", Goal: (*goal)(current)}
	switch {
	case action == "clear":
		reply.Message = "Goal cleared."
	case current != nil:
		reply.Message = fmt.Sprintf("Goal (%s): %s", current.Status, current.Text)
	case action != "status":
		reply.OK, reply.Error = false, "no_goal"
		c.Status(http.StatusBadRequest)
	}
	return c.JSON(reply)
}

func (r *routes) setGoal(c *downstreams.Call, body turn, text string) error {
	started, err := r.begin(c, body, core.Request{Prompt: text, Mode: core.ModeGoal})
	if core.CodeOf(err) == core.CodeBusy {
		return c.Status(http.StatusConflict).JSON(goalReply{Action: "set", Error: "agent_running", Message: "A turn is running. Stop it or wait, then set the goal."})
	} else if err != nil {
		return err
	}
	return c.JSON(struct {
		goalReply
		startReply
		Kickoff string `json:"kickoff_prompt"`
	}{goalReply{OK: true, Action: "set", Message: "Goal set: " + text, Goal: &goal{Text: text, Status: "active"}}, started, text})
}

func (r *routes) aside(c *downstreams.Call) error {
	var body struct {
		inSession
		Question string `json:"question"`
	}
	if err := read(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Question) == "" {
		return missing("question")
	}
	started, err := r.begin(c, turn{inSession: body.inSession}, core.Request{Prompt: body.Question, Mode: core.ModeAside})
	if err != nil {
		return err
	}
	return c.JSON(struct {
		startReply
		Parent string `json:"parent_session_id"`
	}{started, body.Session})
}

func (r *routes) background(c *downstreams.Call) error {
	var body struct {
		inSession
		Prompt string `json:"prompt"`
	}
	if err := read(c, &body); err != nil {
		return err
	}
	if strings.TrimSpace(body.Prompt) == "" {
		return missing("prompt")
	}
	started, err := r.begin(c, turn{inSession: body.inSession}, core.Request{Prompt: body.Prompt, Mode: core.ModeBackground})
	if err != nil {
		return err
	}
	return c.JSON(struct {
		startReply
		Task string `json:"task_id"`
	}{started, started.Stream})
}

func (r *routes) backgroundStatus(c *downstreams.Call) error {
	type result struct {
		Task      string  `json:"task_id"`
		Prompt    string  `json:"prompt"`
		Answer    string  `json:"answer"`
		Completed float64 `json:"completed_at"`
	}
	id := c.Query("session_id")
	if id == "" {
		return missing("session_id")
	}
	if c.Method() == http.MethodHead {
		_, err := r.find(c, id) // results are handed out once, and HEAD would lose them
		return err
	}
	finished, err := r.Engine.Results(c.Context(), c.Who.Principal, id)
	if err != nil {
		return err
	}
	results := []result{}
	for _, task := range finished {
		results = append(results, result{task.Run, task.Prompt, answerOf(task), seconds(task.Finished)})
	}
	return c.JSON(struct {
		Results []result `json:"results"`
	}{results})
}

// answerOf says so in the answer where a task did not finish, since a result has no status.
func answerOf(task core.Result) string {
	switch task.State {
	case core.StateError:
		return strings.TrimSpace(task.Answer + "\n\n(background task failed)")
	case core.StateCancelled:
		return strings.TrimSpace(task.Answer + "\n\n(background task cancelled)")
	}
	return cmp.Or(task.Answer, "(no answer produced)")
}
