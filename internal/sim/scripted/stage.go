package scripted

import (
	"context"
	"sync"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	"github.com/dragoman/dragoman/internal/base/clock"
)

// Stage is one turn as its script sees it. Only the script's goroutine may emit.
// Every wait returns early, with a zero value, once the turn is no longer wanted.
type Stage struct {
	Turn core.Turn
	// Index counts the agent's turns from 0.
	Index int

	ctx       context.Context
	sink      core.Sink
	cancelled chan struct{}
	steers    chan string
	answers   chan []core.Answer

	mu   sync.Mutex
	over bool
}

// Context ends when the turn is no longer wanted.
func (s *Stage) Context() context.Context { return s.ctx }

// Cancelled is closed when the core cancels the turn.
func (s *Stage) Cancelled() <-chan struct{} { return s.cancelled }

// Emit sends events as one burst. Before an ending it returns the steers that the script has not read.
func (s *Stage) Emit(events ...*event.Event) {
	for _, e := range events {
		if e.Kind.Ends() && !e.Has(event.FieldChild) {
			s.returnSteers()
		}
		s.sink.Event(e)
	}
	s.sink.Flush()
}

func (s *Stage) returnSteers() {
	s.mu.Lock()
	s.over = true
	s.mu.Unlock()
	for text, ok := s.PendingSteer(); ok; text, ok = s.PendingSteer() {
		s.sink.Event(event.New(event.Leftover).SetString(event.FieldText, text))
	}
}

// Text sends a piece of the answer.
func (s *Stage) Text(text string) { s.Emit(event.New(event.Text).SetString(event.FieldText, text)) }

// Reasoning sends a piece of thinking.
func (s *Stage) Reasoning(text string) {
	s.Emit(event.New(event.Reasoning).SetString(event.FieldText, text))
}

// ToolStart calls a tool. args is JSON.
func (s *Stage) ToolStart(id, name, args string) {
	s.Emit(event.New(event.ToolStart).SetString(event.FieldID, id).SetString(event.FieldName, name).SetJSON(event.FieldArgs, []byte(args)))
}

// ToolEnd gives a call its result.
func (s *Stage) ToolEnd(id, result string, ok bool) {
	s.Emit(event.New(event.ToolEnd).SetString(event.FieldID, id).SetString(event.FieldResult, result).SetBool(event.FieldFailed, !ok))
}

// Ask sends a prompt of type approval, question or plan, and waits for the answer.
func (s *Stage) Ask(typ, message string) core.Answer {
	s.Emit(event.New(event.Prompt).SetString(event.FieldType, typ).SetString(event.FieldMessage, message))
	if answers := s.Answers(); len(answers) > 0 {
		return answers[0]
	}
	return core.Answer{}
}

// Answers waits for the answers to prompts that the script has emitted.
func (s *Stage) Answers() []core.Answer {
	select {
	case answers := <-s.answers:
		return answers
	case <-s.ctx.Done():
		return nil
	}
}

// Steered waits for a steer.
func (s *Stage) Steered() string {
	select {
	case text := <-s.steers:
		return text
	case <-s.ctx.Done():
		return ""
	}
}

// PendingSteer takes a steer if one has come.
func (s *Stage) PendingSteer() (text string, ok bool) {
	select {
	case text = <-s.steers:
		return text, true
	default:
		return "", false
	}
}

// Sleep reports whether the turn is still wanted after the wait.
func (s *Stage) Sleep(d time.Duration) bool { return clock.Sleep(s.ctx, d) }

// Await waits for a signal, and reports whether the turn is still wanted.
func (s *Stage) Await(signal <-chan struct{}) bool {
	select {
	case <-signal:
		return true
	case <-s.ctx.Done():
		return false
	}
}

// Hang waits until the turn is no longer wanted.
func (s *Stage) Hang() { <-s.ctx.Done() }

// Done ends the turn well.
func (s *Stage) Done() { s.Emit(event.New(event.Done)) }

// Fail ends the turn with an error.
func (s *Stage) Fail(message string) {
	s.Emit(event.New(event.Error).SetString(event.FieldCode, "agent_error").SetString(event.FieldMessage, message))
}
