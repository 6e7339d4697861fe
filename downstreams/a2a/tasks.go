package a2a

import (
	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/translators/a2a"
)

func (c *call) send(streams bool) error {
	var p sendParams
	if err := c.decodeParams(&p); err != nil {
		return err
	}
	if err := p.check(); err != nil {
		return err
	}
	said, err := contentOf(p.Message)
	if err == nil && (streams || p.waits()) {
		err = c.CountStream()
	}
	if err != nil {
		return err
	}
	at, err := c.deliver(p.Message, said)
	if err != nil {
		return err
	}
	if c.Label(at.run); streams {
		return c.stream(at, false)
	}
	read := c.snapshot
	if p.waits() {
		read = c.await
	}
	task, err := read(at)
	if err != nil {
		return err
	}
	return c.reply(c.wrapped(task.JSON(p.Configuration.HistoryLength, true)))
}

// deliver starts a task, or gives the message to the one that it names: as the answer, or else as a steer.
func (c *call) deliver(message *a2a.Message, said content) (place, error) {
	if message.Task == "" {
		run, err := c.Start(core.Request{
			Session: message.Context, Upstream: c.upstream.Name, Prompt: said.text, Files: said.files, Extra: said.extra, Origin: message.ID,
		})
		return place{run: run, isStart: true}, err
	}
	run, err := c.run(message.Task)
	switch {
	case err != nil:
		return place{}, err
	case message.Context != "" && message.Context != run.Session:
		return place{}, invalid("the task belongs to another context")
	case run.State.Ended() && c.version == a2a.V03:
		return place{}, problem(a2a.CodeInvalidRequest, "the task has ended; leave taskId out to start another")
	case run.State.Ended():
		return place{}, problem(a2a.CodeUnsupported, "the task has ended; leave taskId out to start another")
	case len(said.files) > 0:
		return place{}, problem(a2a.CodeMediaType, "only the first message of a task can have files")
	}
	waiting, err := c.Waiting(run.Session)
	switch {
	case err != nil:
		return place{}, err
	case waiting.Run == run.ID && len(waiting.Shown) > 0:
		answered, err := c.Answer(waiting, said.answer)
		return place{run: run, alias: answered.Alias, answers: len(waiting.Shown)}, err
	case len(said.answers) > 0:
		return place{}, problem(a2a.CodeUnsupported, "the task waits for no answer")
	}
	return place{run: run}, c.host.Engine.Steer(c.Context(), c.Who.Principal, run.ID, said.text, "")
}

func (c *call) get() error {
	run, p, err := c.namedRun()
	if err != nil {
		return err
	}
	task, err := c.snapshot(place{run: run})
	if err != nil {
		return err
	}
	return c.reply(task.JSON(p.HistoryLength, true))
}

func (c *call) cancel() error {
	run, _, err := c.namedRun()
	if err == nil {
		err = c.host.Engine.Cancel(c.Context(), c.Who.Principal, run.ID)
	}
	if core.CodeOf(err) == core.CodeNotRunning {
		return problem(a2a.CodeNotCancelable, "the task has ended")
	} else if err != nil {
		return err
	}
	return c.get()
}

func (c *call) subscribe() error {
	run, _, err := c.namedRun()
	if err == nil && run.State.Ended() && c.version == a2a.V1 {
		err = problem(a2a.CodeUnsupported, "the task has ended; get it with %s", a2a.Get)
	}
	if err == nil {
		err = c.CountStream()
	}
	if err != nil {
		return err
	}
	return c.stream(place{run: run}, true)
}
