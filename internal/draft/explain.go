package draft

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/transport/framing"
	"github.com/dragoman/dragoman/mapping"
)

// Step is what a table's rules made of one frame.
type Step struct {
	Line int    `json:"line"`
	Name string `json:"name,omitempty"`
	Data string `json:"data"`
	// Missed lists the rules that did not match, in order, each as "FILE:LINE: why".
	Missed []string `json:"missed,omitempty"`
	// Rule is the FILE:LINE of the rule that took the frame, if one did.
	Rule string `json:"rule,omitempty"`
	// Events are what came of it, each as its kind and its fields.
	Events []string `json:"events,omitempty"`
	// Problem says why the frame is skipped as malformed.
	Problem string `json:"problem,omitempty"`
}

// Explain returns a step for each frame of a recording, even those before an error.
func Explain(table *mapping.Table, recording []byte) (steps []Step, err error) {
	if recording, err = unpack(recording); err == nil {
		err = ExplainEach(table, bytes.NewReader(recording), func(step Step) { steps = append(steps, step) })
	}
	return steps, err
}

// ExplainEach is [Explain] for a recording of any size. It runs the rules
// alone, without the Go code that a built-in dialect may have around them.
func ExplainEach(table *mapping.Table, recording io.Reader, visit func(Step)) error {
	frames, decoder := framing.NewRecording(recording, table.Framing()), table.NewDecoder()
	defer decoder.Release()
	for count := 0; ; count++ {
		var frame event.Frame
		switch err := frames.Next(&frame); {
		case errors.Is(err, io.EOF) && count == 0:
			return errors.New("the input holds no events")
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		}
		step := Step{Line: frames.Line(), Name: string(frame.Name), Data: string(frame.Data)}
		err := decoder.Scan(&frame)
		if err == nil {
			step.Rule, step.Missed = decoder.Explain()
			err = decoder.Emit(func(e *event.Event) { step.Events = append(step.Events, describe(e)) })
		}
		if err != nil {
			step.Problem = err.Error()
		}
		visit(step)
	}
}

func describe(e *event.Event) string {
	text := e.Kind.String()
	for _, field := range e.Kind.Fields() {
		if e.Has(field) && field != event.FieldRule && field != event.FieldRest && field != event.FieldVerbatim {
			text += fmt.Sprintf(" %s=%s", field, shortened(string(e.Get(field))))
		}
	}
	return text
}

// String writes the step for a terminal.
func (s Step) String() string {
	var out strings.Builder
	fmt.Fprintf(&out, "line %d: %s\n", s.Line, shortened(strings.TrimSpace(s.Name+" "+s.Data)))
	for _, miss := range s.Missed {
		fmt.Fprintf(&out, "  not %s\n", printable(miss))
	}
	switch {
	case s.Rule != "" && len(s.Events) == 0 && s.Problem == "":
		fmt.Fprintf(&out, "  taken by %s, which makes no event of it\n", s.Rule)
	case s.Rule != "":
		fmt.Fprintf(&out, "  taken by %s\n", s.Rule)
	case s.Problem == "":
		out.WriteString("  no rule matches\n")
	}
	for _, e := range s.Events {
		fmt.Fprintf(&out, "    %s\n", e)
	}
	if s.Problem != "" {
		fmt.Fprintf(&out, "  skipped: %s\n", s.Problem)
	}
	return out.String()
}

func shortened(text string) string {
	const longest = 160
	if len(text) > longest {
		text = strings.ToValidUTF8(text[:longest], "") + "…"
	}
	return printable(text)
}

// printable keeps a recording's control characters from the terminal.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if c < ' ' || 0x7F <= c && c < 0xA0 {
			return ' '
		}
		return c
	}, text)
}
