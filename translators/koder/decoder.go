package koder

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/translators"
)

// Order is where a frame stands among those before it.
type Order uint8

// The orders. A frame without a seq, or a malformed one, is in order.
const (
	InOrder Order = iota
	// Repeat has been decoded before.
	Repeat
	// AfterGap follows events that never came.
	AfterGap
)

var (
	errNoType  = errors.New("the event has no type")
	asideFrame = []byte("aside")
)

// Decoder reads one run. It skips repeated events, and reports a gap as a notice.
type Decoder struct {
	rules                 mapping.Decoder
	seq, ts, typ, asides  mapping.Peek
	table                 *mapping.Table
	emit, onEvent, onLift func(*event.Event)
	approvals

	// placed is the frame that rules has scanned, with the outcome.
	placed    *event.Frame
	malformed error
	current   int64 // its seq, or -1

	last int64
	// skipped counts the malformed frames since last, each of which may have had a seq.
	skipped int64
	sawGap  bool
	millis  int64
}

// NewDecoder returns a decoder for one run.
func NewDecoder(table *mapping.Table) *Decoder {
	d := &Decoder{
		table: table, rules: *table.NewDecoder(), last: -1,
		seq: table.Peek("seq"), ts: table.Peek("ts"), typ: table.Peek("type"), asides: table.Peek("asides"),
	}
	d.onEvent, d.onLift = d.take, d.send
	d.out = d.onLift
	return d
}

// Last is the seq of the last event decoded, and the cursor to resume from.
func (d *Decoder) Last() int64 { return max(d.last, 0) }

// Lost reports whether events of the run are known to be missing.
func (d *Decoder) Lost() bool { return d.sawGap }

// Place says where a frame stands. If the same frame is decoded next, it is not scanned again.
func (d *Decoder) Place(frame *event.Frame) Order {
	d.placed, d.current = frame, -1
	if d.malformed = d.rules.Scan(frame); d.malformed != nil {
		return InOrder
	}
	if raw := translators.Number(d.rules.Peek(d.seq)); raw != nil { // proto3 writes an int64 as a string
		if seq, err := strconv.ParseInt(string(raw), 10, 64); err == nil {
			d.current = seq
		}
	}
	return d.order()
}

func (d *Decoder) order() Order {
	switch {
	case d.current < 0 || d.last < 0:
		return InOrder
	case d.current <= d.last:
		return Repeat
	case d.missing() > 0:
		return AfterGap
	}
	return InOrder
}

func (d *Decoder) missing() int64 { return d.current - d.last - 1 - d.skipped }

// Decode implements [event.Decoder].
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	defer d.rules.Release()
	if d.placed != frame {
		d.Place(frame)
	}
	d.placed, d.emit = nil, emit
	err := d.malformed
	if err == nil {
		err = d.decodePlaced()
	}
	if err == nil {
		return nil
	}
	if d.current < 0 {
		d.skipped++
	}
	return fmt.Errorf("%s: %w", CodeMalformed, err)
}

func (d *Decoder) decodePlaced() error {
	order := d.order()
	if order == Repeat {
		return nil
	}
	d.readTime()
	if order == AfterGap {
		d.reportLoss(d.missing())
	}
	if d.current >= 0 {
		d.last, d.skipped = d.current, 0
	}
	if !translators.IsString(d.rules.Peek(d.typ)) {
		return errNoType
	}
	err := d.rules.Emit(d.onEvent)
	d.endFrame()
	return err
}

// End emits a proposal, or a wait for approval, whose other half has not come.
// Decoding may go on afterwards.
func (d *Decoder) End(emit func(*event.Event)) {
	d.emit = emit
	d.release()
}

func (d *Decoder) readTime() {
	var ts time.Time
	if raw := d.rules.Peek(d.ts); translators.IsString(raw) && ts.UnmarshalJSON(raw) == nil {
		d.millis = max(d.millis, ts.UnixMilli())
	}
}

func (d *Decoder) send(e *event.Event) {
	e.Time = d.millis
	d.emit(e)
}

func (d *Decoder) take(e *event.Event) {
	switch {
	case e.Kind == event.Signal:
	case e.Kind == event.Plan || e.Kind == event.Prompt:
		d.proposed(e, translators.Says(d.rules.Peek(d.typ), "plan.proposal"))
	case e.Kind == event.Phase:
		d.phase = e.Clone()
	case e.Kind == event.Answer && d.phase != nil:
		d.answer = e.Clone()
	default:
		d.release()
		if e.Kind.Ends() && !e.Has(event.FieldChild) {
			d.beforeEnding(e)
		}
		d.send(e)
	}
}

func (d *Decoder) beforeEnding(e *event.Event) {
	if dropped := e.Int(event.FieldDropped); dropped > 0 && !d.sawGap {
		d.reportLoss(dropped)
	}
	rules := d.table.NewDecoder() // d.rules is in the middle of the ending
	for item := translators.Walk(d.rules.Peek(d.asides)); item.Next(); {
		// An item that is no event is left out: the ending matters more.
		_ = rules.Decode(&event.Frame{Name: asideFrame, Data: item.Value}, d.onLift)
	}
}

func (d *Decoder) reportLoss(count int64) {
	d.sawGap = true
	d.send(event.New(event.Notice).SetString(event.FieldStatus, "warning").SetString(event.FieldCode, CodeDropped).
		SetString(event.FieldMessage, fmt.Sprintf("the agent dropped %d of its events, so text may be missing", count)))
}

var _ event.Decoder = (*Decoder)(nil)
