package mapping

import (
	"fmt"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/scratch"
)

// Decoder applies a table's decode rules. Alone it is the [event.Decoder] of a
// dialect without state; a translator calls Scan, Peek, Emit and Release itself.
type Decoder struct {
	// Kept takes the values that rules keep. If it is nil, the decoder makes its own.
	Kept *Kept

	table *Table
	scan  *scan // nil between frames
	// sawText is true once a frame of bare text has become text.
	sawText bool
	sofar   *sofar
}

// Peek is a path that a table names under peek, for its dialect's Go code.
type Peek int

// NewDecoder returns a decoder for one stream.
func (t *Table) NewDecoder() *Decoder {
	d := &Decoder{table: t}
	if t.cumulative != 0 {
		d.sofar = new(sofar)
	}
	return d
}

// Peek returns the path of that name. It panics if the table has none.
func (t *Table) Peek(name string) Peek {
	peek, ok := t.peeks[name]
	if !ok {
		panic(fmt.Sprintf("mapping: table %s has no peek %q", t.name, name))
	}
	return peek
}

// Decode is Scan, Emit and Release.
func (d *Decoder) Decode(frame *event.Frame, emit func(*event.Event)) error {
	defer d.Release()
	if err := d.Scan(frame); err != nil {
		return err
	}
	return d.Emit(emit)
}

// End does nothing: rules hold nothing back.
func (*Decoder) End(func(*event.Event)) {}

// Scan checks a frame and borrows it until the next Scan or Release.
func (d *Decoder) Scan(frame *event.Frame) error {
	if d.scan == nil {
		if d.scan = d.table.scans.Take(); d.scan.picker == nil {
			d.scan.table, d.scan.picker = d.table, d.table.paths.NewPicker()
		}
	}
	d.scan.decoder = d
	if err := d.scan.read(frame); err != nil {
		return d.scan.unreadable(frame.Data, err)
	}
	return nil
}

// Peek returns the raw JSON at a path of the scanned frame, or nil.
func (d *Decoder) Peek(peek Peek) []byte { return d.scan.picker.Value(int(peek)) }

// Emit passes the events of the scanned frame to emit.
func (d *Decoder) Emit(emit func(*event.Event)) error { return d.scan.emit(emit) }

// Release ends the use of the scanned frame, and of what Peek returned from
// it. Other streams can then use its space. Leaving it out only costs speed.
func (d *Decoder) Release() {
	if s := d.scan; s != nil {
		scratch.Spoil(s.scratch)
		scratch.Spoil(s.cleaned)
		d.scan, s.decoder = nil, nil
		d.table.scans.Give(s)
	}
}

func (d *Decoder) kept() *Kept {
	if d.Kept == nil {
		d.Kept = new(Kept)
	}
	return d.Kept
}

var _ event.Decoder = (*Decoder)(nil)
