package a2a

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Decoder reads one task, over any number of responses.
type Decoder struct {
	// Task and Context are the agent's ids, once a frame has named them.
	Task, Context string
	// Polled says that the task is asked for now and then, so that its working messages are only samples.
	Polled bool

	table     *mapping.Decoder
	result    mapping.Peek
	out, pass func(*event.Event)
	named     bool

	update    update
	text      answerText
	artifacts map[string]*artifact
	// lastMessage is the id of the latest status message.
	lastMessage []byte
	// question tells the status that asked last from a later one. It is empty once the task has moved on.
	question string
	asking   bool
	// unknownPast is true if the task may open with artifacts and a question that an earlier decoder has read.
	unknownPast bool
}

// update is the frame in hand.
type update struct {
	// artifact is nil in a status.
	artifact *artifact
	appends  bool
	// settles is true for a status whose message is no progress, but a question or the last word.
	settles bool
	// atState is true after the parts, and lifted if one of them was the question or the ending itself.
	atState, lifted bool
	// task is set if the frame is a whole task.
	task []byte
	origin
	words words
}

// NewDecoder returns a decoder for one task.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{table: table.NewDecoder(), result: table.Peek("result"), artifacts: map[string]*artifact{}}
	d.pass = d.take
	return d
}

// Asking reports whether the last frame left the task waiting for an answer.
func (d *Decoder) Asking() bool { return d.asking }

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	d.out, d.text.emit, d.asking = emit, emit, false
	err := d.decode(frame, origin{})
	if task := d.update.task; task != nil {
		err = d.takeTask(task)
	}
	if err != nil && bytes.Contains(frame.Data, []byte(`"text"`)) && !errors.Is(err, event.ErrTextLost) {
		return fmt.Errorf("%w: %w", event.ErrTextLost, err)
	}
	return err
}

// End implements [event.Decoder].
func (d *Decoder) End(emit func(*event.Event)) {
	d.text.emit = emit
	d.text.endEcho()
}

func (d *Decoder) decode(frame *event.Frame, from origin) error {
	d.update = update{origin: from, words: d.update.words.emptied()}
	defer d.table.Release()
	if err := d.table.Scan(frame); err != nil {
		return err
	}
	if !d.named {
		d.name(unwrapped(d.table.Peek(d.result)))
	}
	err := d.table.Emit(d.pass)
	d.flush()
	return err
}

// unwrapped is a result without the member that 1.0 wraps it in.
func unwrapped(result []byte) []byte {
	for _, name := range [...]string{"artifactUpdate", "statusUpdate", "task", "message"} {
		if inner := translators.Get(result, name); inner != nil {
			return inner
		}
	}
	return result
}

func (d *Decoder) name(result []byte) {
	task, context := cmp.Or(textAt(result, "taskId"), textAt(result, "id")), textAt(result, "contextId")
	d.Task, d.Context, d.named = cmp.Or(task, d.Task), cmp.Or(context, d.Context), task != ""
}

func textAt(value []byte, path ...string) string {
	return translators.Text(translators.Get(value, path...))
}

func (d *Decoder) take(e *event.Event) {
	switch u, own := &d.update, !e.Has(event.FieldChild); {
	case e.Kind == event.Signal:
		d.signal(e)
	case e.Kind == event.Text && own:
		u.words.add(e)
	case e.Kind == event.Prompt, e.Kind.Ends() && own:
		d.settle(e)
	case e.Is(event.FieldName, dataName) && translators.HasPrefix(translators.Get(e.Get(event.FieldValue), "name"), "dragoman."):
		// Another rule has lifted this part.
	case u.artifact == nil:
		if !u.settles {
			d.flush()
		}
		if e.Kind == event.ToolStart && own {
			d.text.progress.afterCall()
		}
		d.out(e)
	case u.artifact.isNews(e, u.appends):
		if e.Kind == event.Custom && e.Is(event.FieldName, dataName) {
			e.SetString(event.FieldName, artifactDataName)
		}
		d.out(e)
	}
}

// These name the custom event of a data part: in a message, and in an artifact.
const dataName, artifactDataName = "a2a.data", "a2a.artifact"

func (d *Decoder) signal(e *event.Event) {
	switch u, id := &d.update, e.Get(event.FieldID); {
	case e.Is(event.FieldType, "artifact"):
		if d.artifacts[string(id)] == nil {
			d.artifacts[string(id)] = new(artifact)
		}
		u.artifact, u.appends = d.artifacts[string(id)], e.Bool(event.FieldMore)
	case e.Is(event.FieldType, "status"):
		if u.settles, d.question = !isProgress(e.Get(event.FieldStatus)), ""; id != nil {
			d.lastMessage = append(d.lastMessage[:0], id...)
		}
	case e.Is(event.FieldType, "state"):
		u.atState = true
	case e.Is(event.FieldType, "task"):
		u.task = bytes.Clone(e.Get(event.FieldValue))
	}
}

func isProgress(state []byte) bool {
	for _, name := range [...]string{"working", "TASK_STATE_WORKING", "submitted", "TASK_STATE_SUBMITTED"} {
		if translators.Says(state, name) {
			return true
		}
	}
	return state == nil
}

// flush passes on the text that the frame has had so far.
func (d *Decoder) flush() {
	switch u := &d.update; {
	case len(u.words.plain) == 0 || u.lifted:
	case u.artifact != nil:
		d.text.addArtifact(u.artifact, &u.words, u.appends, u.mayLag)
	default:
		d.text.addProgress(&u.words, u.sampled)
	}
	d.update.words = d.update.words.emptied()
}

// settle passes on a question or an ending, with the status message in its proper place.
func (d *Decoder) settle(e *event.Event) {
	u := &d.update
	if u.atState && u.lifted {
		return
	}
	if u.lifted = !u.atState; u.lifted {
		u.words = u.words.emptied()
	}
	if taken := e.Kind == event.Done && d.text.addLastWord(&u.words); !taken && len(u.words.plain) > 0 {
		e.SetString(event.FieldMessage, string(u.words.plain))
	}
	u.words = u.words.emptied()
	d.text.pause()
	if d.asking = e.Kind == event.Prompt && !e.Bool(event.FieldMore); d.asking {
		d.question = string(d.lastMessage)
	}
	d.out(e)
}

var _ event.Decoder = (*Decoder)(nil)
