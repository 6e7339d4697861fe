package wireagent

import (
	"context"
	"fmt"
	"net/http"
	"strconv"
	"time"
)

// output is one stream on any transport. After a failed write it writes no more.
type output struct {
	ctx  context.Context
	send func(id, name string, data []byte) error
	data []byte
	err  error
	// seq counts the numbered frames, and after is the last that the reader already has.
	seq, after int
}

// resume sets the reader's cursor. One that is no number is the start.
func (o *output) resume(cursor string) *output {
	o.after, _ = strconv.Atoi(cursor)
	return o
}

// next numbers a frame, and reports whether it is new to the reader.
func (o *output) next() bool {
	o.seq++
	return o.seq > o.after
}

// play has an answer said, with a call of delta for each piece. It returns the final text and the number of pieces.
func (o *output) play(answer Answer, delta func(index int, text []byte, now time.Time)) (final []byte, count int) {
	final = answer.Play(o.ctx, o.after > 0, func(text []byte, now time.Time) bool {
		delta(count, text, now)
		count++
		return o.err == nil
	})
	if o.err == nil {
		o.err = o.ctx.Err() // an answer that broke off gets no ending
	}
	return final, count
}

func (o *output) emit(id, name, format string, args ...any) {
	if o.err == nil {
		o.data = fmt.Appendf(o.data[:0], format, args...)
		o.err = o.send(id, name, o.data)
	}
}

func openSSE(w http.ResponseWriter, r *http.Request) *output {
	w.Header().Set("Content-Type", "text/event-stream")
	w.Header().Set("Cache-Control", "no-cache")
	control := http.NewResponseController(w)
	var frame []byte
	return &output{ctx: r.Context(), send: func(id, name string, data []byte) error {
		frame = appendField(appendField(frame[:0], "id: ", id), "event: ", name)
		frame = append(append(append(frame, "data: "...), data...), "\n\n"...)
		if _, err := w.Write(frame); err != nil {
			return err
		}
		return control.Flush()
	}}
}

func appendField(frame []byte, label, value string) []byte {
	if value == "" {
		return frame
	}
	return append(append(append(frame, label...), value...), '\n')
}
