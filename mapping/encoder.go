package mapping

import (
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/jsonscan"
	"github.com/dragoman/dragoman/internal/base/scratch"
)

// Encoder applies a table's encode rules. Alone it is the [event.Encoder] of a
// dialect without state; a translator wraps it.
type Encoder struct {
	// BeforeFrame, if set, is called for each frame once the run's Seq counts
	// it, so that a translator can set vars that differ from frame to frame.
	BeforeFrame func(*event.Event)

	table *Table
	run   *event.Run
	event *event.Event
	vars  [][]byte
	// second, millis and seq are what vars show at present, in the space beside them.
	second, millis, seq int64
	space               struct {
		seq, millis [16]byte
		time        [32]byte
	}
	*canvas // nil between events
}

// canvas is where a rule's frames are made. All encoders share them.
type canvas struct {
	frame         event.Frame
	buffer, whole []byte
}

var canvases scratch.Pool[canvas]

// Var is a value under $run that a table declares in vars, and its dialect's Go code sets.
type Var int

// NewEncoder returns an encoder for one client's view of a run.
func (t *Table) NewEncoder(run *event.Run) *Encoder {
	e := &Encoder{table: t, run: run, vars: make([][]byte, len(t.vars)), second: -1}
	ids := jsonscan.AppendQuoted(make([]byte, 0, len(run.ID)+len(run.Session)+4), run.ID)
	e.vars[runID], e.vars[runSession] = ids, jsonscan.AppendQuoted(ids[len(ids):], run.Session)
	e.vars[runSeq], e.vars[runMillis], e.vars[runTime] = e.space.seq[:0], e.space.millis[:0], e.space.time[:0]
	return e
}

// Var returns the var of that name. It panics if the table has none.
func (t *Table) Var(name string) Var {
	i := slices.Index(t.vars, name)
	if i < 0 {
		panic(fmt.Sprintf("mapping: table %s has no var %q", t.name, name))
	}
	return Var(i)
}

// Set borrows checked JSON as a var's value until it is set again. nil removes it.
func (e *Encoder) Set(v Var, raw []byte) { e.vars[v] = raw }

// Encode applies the first rule that matches the event and has no part.
func (e *Encoder) Encode(ev *event.Event, emit func(*event.Frame)) bool {
	e.EncodePart("", ev, emit)
	return ev.Kind.Ends()
}

// EncodePart applies the first rule that matches the event and has that part.
// Parts are the frames that only a dialect's state calls for, such as the
// opening of a message.
func (e *Encoder) EncodePart(part string, ev *event.Event, emit func(*event.Frame)) {
	if e.event = ev; e.canvas == nil {
		e.canvas = canvases.Take()
		defer e.release()
	}
	if ev.Kind == event.Start {
		e.run.Native = ev.Is(event.FieldDialect, e.table.name)
	}
	if int(ev.Kind) < len(e.table.encodeRules) && (ev.Kind != event.Bookkeeping || e.run.Native) {
		for _, rule := range e.table.encodeRules[ev.Kind] {
			if rule.part == part && allHold(rule.when, e) {
				e.apply(rule, emit)
				return
			}
		}
	}
	if part == "" {
		e.table.counts.encoding.Add(1)
	}
}

func (e *Encoder) apply(rule *encodeRule, emit func(*event.Frame)) {
	if rule.drops {
		e.table.counts.encoding.Add(1)
	}
	for i := range rule.outputs {
		out := &rule.outputs[i]
		if !allHold(out.when, e) {
			continue
		}
		e.run.Seq++
		if e.BeforeFrame != nil {
			e.BeforeFrame(e.event)
		}
		e.buffer = e.buffer[:0]
		e.frame.Name, e.frame.ID, e.frame.Rule = e.name(out), e.id(), rule.where
		switch e.frame.Data = e.render(&out.json); {
		case (out.isText || e.table.sendsText) && jsonscan.IsString(e.frame.Data):
			start := len(e.buffer)
			e.buffer = jsonscan.AppendUnescaped(e.buffer, jsonscan.Inside(e.frame.Data))
			e.frame.Data = e.buffer[start:]
		case len(e.frame.Data) == 0 && !out.isText:
			e.frame.Data = emptyObject
		}
		if i == 0 && e.run.Native && rule.part == "" && !rule.extension && !out.isText && e.event.Has(event.FieldRest) {
			start := len(e.buffer)
			e.buffer = jsonscan.AppendMerged(e.buffer, e.frame.Data, e.event.Get(event.FieldRest))
			e.frame.Data = e.buffer[start:]
		}
		emit(&e.frame)
	}
}

func (e *Encoder) release() {
	c := e.canvas
	if scratch.Spoil(c.buffer); cap(c.buffer) <= keptBuffer && cap(c.whole) <= keptBuffer {
		canvases.Give(c)
	}
	e.canvas = nil
}

var (
	emptyObject = []byte("{}")
	unsafeName  = []byte(extensionPrefix + "unnamed")
)

func (e *Encoder) render(t *template) []byte {
	start := len(e.buffer)
	if t.op == opFlat {
		e.buffer = e.appendSteps(e.buffer, t.steps)
	} else {
		e.buffer = t.appendTo(e.buffer, e)
	}
	return e.buffer[start:]
}

func (e *Encoder) name(out *output) []byte {
	if out.frame.op == opLiteral {
		return jsonscan.Inside(out.frame.literal)
	}
	if name := jsonscan.Inside(e.render(&out.frame)); safeName(name) {
		return name
	}
	return unsafeName
}

// id leaves a string escaped, so that no line break reaches the SSE field.
func (e *Encoder) id() []byte {
	if e.table.frameID == nil {
		return nil
	}
	id := e.render(e.table.frameID)
	if jsonscan.IsString(id) {
		return jsonscan.Inside(id)
	}
	return id
}

func (e *Encoder) value(slot int) []byte {
	switch {
	case slot > runSlots+runKind:
		return e.vars[slot-runSlots]
	case slot >= runSlots:
		return e.runValue(slot - runSlots)
	case slot == wholeSlot:
		e.whole = e.event.AppendJSON(e.whole[:0])
		return e.whole
	}
	return e.event.Get(event.Field(slot))
}

func (e *Encoder) runValue(which int) []byte {
	v := &e.vars[which]
	switch which {
	case runSeq:
		*v = formatChanged(*v, &e.seq, e.run.Seq)
	case runMillis:
		*v = formatChanged(*v, &e.millis, e.event.Time)
	case runNative:
		*v = strconv.AppendBool((*v)[:0], e.run.Native)
	case runKind:
		*v = jsonscan.AppendQuoted((*v)[:0], e.event.Kind.String())
	case runTime:
		*v = e.formatTime(*v)
	}
	return *v
}

// formatChanged keeps text if it already shows n.
func formatChanged(text []byte, shown *int64, n int64) []byte {
	if len(text) > 0 && *shown == n {
		return text
	}
	*shown = n
	return strconv.AppendInt(text[:0], n, 10)
}

// formatTime rewrites only the milliseconds while the second stays the same.
func (e *Encoder) formatTime(text []byte) []byte {
	millis := max(e.event.Time, 0)
	if millis/1000 != e.second {
		e.second = millis / 1000
		return time.UnixMilli(millis).UTC().AppendFormat(text[:0], `"2006-01-02T15:04:05.000Z"`)
	}
	digits := text[len(text)-len(`000Z"`):]
	digits[0], digits[1], digits[2] = byte('0'+millis/100%10), byte('0'+millis/10%10), byte('0'+millis%10)
	return text
}

var _ event.Encoder = (*Encoder)(nil)
