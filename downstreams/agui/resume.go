package agui

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/google/uuid"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/translators"
)

type resumeEntry struct {
	Interrupt string          `json:"interruptId"`
	Status    string          `json:"status"`
	Payload   json.RawMessage `json:"payload"`
}

// refuseResume answers with RUN_ERROR, as the protocol asks, and not with a status.
func (x *exchange) refuseResume(message string) error {
	return x.streamEnding(event.New(event.Error).SetString(event.FieldCode, "invalid_resume").SetString(event.FieldMessage, message))
}

const notOpen = "no such interrupt is open on this thread: it has been answered, or has expired"

func (x *exchange) resume() error {
	waiting, err := x.c.Waiting(x.input.Thread)
	if err != nil {
		return err
	}
	entries, open := x.input.Resume, waiting.Open
	if waiting.Run == "" && !slices.ContainsFunc(entries, func(r resumeEntry) bool { return r.Status != "cancelled" }) {
		return x.dismiss()
	}
	answers := make([]core.Answer, len(entries))
	for i, entry := range entries {
		at := slices.IndexFunc(open, func(p *event.Event) bool { return p.Is(event.FieldID, entry.Interrupt) })
		switch {
		case at < 0:
			return x.refuseResume(notOpen)
		case entry.Status == "resolved":
			answers[i] = answerIn(translators.Cleaned(entry.Payload), open[at])
		case entry.Status == "cancelled":
			answers[i] = core.Answer{Prompt: entry.Interrupt, Status: "cancelled"}
		default:
			return x.refuseResume(fmt.Sprintf(`resume[%d]: "status" must be resolved or cancelled`, i))
		}
	}
	for _, prompt := range waiting.Shown {
		if id := prompt.Text(event.FieldID); !slices.ContainsFunc(entries, func(r resumeEntry) bool { return r.Interrupt == id }) {
			return x.refuseResume(fmt.Sprintf("the resume leaves the interrupt %q unanswered", id))
		}
	}
	return x.answer(waiting.Run, answers)
}

// dismiss lets a client cancel interrupts whose run is over. The official ones
// start nothing else on the thread until such a request has succeeded.
func (x *exchange) dismiss() error {
	past, err := x.host.Engine.Transcript(x.c.Context(), x.c.Who.Principal, x.input.Thread)
	if core.CodeOf(err) == core.CodeNotFound {
		return x.refuseResume(notOpen)
	} else if err != nil {
		return err
	}
	if all := x.input.Messages; len(all) > 0 {
		last := all[len(all)-1]
		if last.Role == event.RoleUser && !past.Has(last.ID) {
			return x.start()
		}
	}
	return x.streamEnding(event.New(event.Cancelled).SetString(event.FieldMessage, "the run had already ended"))
}

// reply takes a message without resume as the answer to the open questions, if there are any.
func (x *exchange) reply(request core.Request) (answered bool, err error) {
	payload := translators.Get(x.input.body, "forwardedProps", "command", "resume")
	if translators.IsNull(payload) {
		payload = nil
	}
	var last event.Message
	if len(request.Messages) > 0 {
		last = request.Messages[len(request.Messages)-1]
	}
	if spoken := last.Role == event.RoleUser && (last.Text != "" || len(last.Files) > 0); payload == nil && !spoken {
		return false, nil
	}
	waiting, err := x.c.Waiting(x.input.Thread)
	if err != nil {
		return true, err
	}
	// Neither a run that waits nor a detached one ends when its client hangs up to edit.
	if payload == nil && last.ID != "" && (len(waiting.Shown) > 0 || x.detached) {
		if edited, err := x.edit(request, last.ID); edited || err != nil {
			return true, err
		}
	}
	if len(waiting.Shown) == 0 {
		return false, nil
	}
	if payload == nil && len(last.Files) > 0 {
		return true, &core.Error{Code: core.CodeBusy, Message: "the agent waits for an answer, which cannot have attachments", Run: waiting.Run}
	}
	answers := make([]core.Answer, len(waiting.Shown))
	for i, prompt := range waiting.Shown {
		if answers[i] = core.Reply(last.Text); payload != nil {
			answers[i] = answerIn(payload, prompt)
		}
		answers[i].Prompt = prompt.Text(event.FieldID)
	}
	return true, x.answer(waiting.Run, answers)
}

// edit replaces the live run if the request's last message has been sent before, and so answers nothing.
func (x *exchange) edit(request core.Request, last string) (edited bool, err error) {
	past, err := x.host.Engine.Transcript(x.c.Context(), x.c.Who.Principal, x.input.Thread)
	if err != nil || !past.Has(last) {
		return false, err
	}
	request.Regenerate = true
	info, err := x.c.Start(request)
	if err != nil {
		return true, err
	}
	return true, x.stream(info, 0)
}

func (x *exchange) answer(run string, answers []core.Answer) error {
	answers[0].State, answers[0].Extra = x.input.state(), x.input.extra()
	info, err := x.host.Answer(x.c.Context(), x.c.Who, run, cmp.Or(x.input.Run, uuid.NewString()), answers...)
	switch core.CodeOf(err) {
	case core.CodeNoQuestion, core.CodeExists:
		if known, failure := x.reattach(); known { // a retry has overtaken its original
			return failure
		}
		return x.refuseResume(notOpen)
	}
	if err != nil {
		return err
	}
	return x.stream(info, 0)
}

// answerIn reads a payload. Only true, "approved": true or a clear yes approves.
func answerIn(payload []byte, prompt *event.Event) core.Answer {
	verdict := translators.Get(payload, "approved")
	if !translators.IsObject(payload) && !translators.IsString(payload) {
		verdict = payload
	}
	answer := core.Reply(wordsIn(payload))
	if verdict != nil {
		answer.Approved = string(verdict) == "true"
	}
	decided := string(verdict) == "true" || string(verdict) == "false"
	if prompt.Is(event.FieldType, "question") && answer.Text == "" && !decided && string(payload) != "{}" {
		answer.Text = translators.Text(onlyMember(payload))
	}
	if choice := stringIn(payload, "choice"); answer.Approved && slices.Contains([]string{"once", "session", "always"}, choice) {
		answer.Choice = choice
	}
	if answer.Prompt = prompt.Text(event.FieldID); !translators.IsNull(payload) {
		answer.Value = payload
	}
	return answer
}

func wordsIn(payload []byte) string {
	words := stringIn(payload)
	for _, name := range []string{"answer", "text", "response", "comment", "reason"} {
		words = cmp.Or(words, stringIn(payload, name))
	}
	return words
}

// onlyMember is the value of an object with one member, or else the whole.
func onlyMember(value []byte) []byte {
	if c := translators.Walk(value); c.Next() {
		if first := c.Value; !c.Next() {
			return first
		}
	}
	return value
}
