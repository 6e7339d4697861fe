package table

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/mapping"
	"github.com/dragoman/dragoman/upstreams"
)

const (
	// keptWait is how long a cancel or a steer waits for the agent to name the run.
	keptWait = 3 * time.Second
	// arrivalWait is how long one that needs no name lets the turn get there first. A reply that does not stream begins late.
	arrivalWait = 500 * time.Millisecond
)

// Cancel makes the table's call, if it has one. The end of Read's context then closes the connection.
func (l *link) Cancel(ctx context.Context) error {
	l.update(func() {
		if l.stage == unsent {
			l.stage = withdrawn
		}
	})
	if l.cancel == nil {
		return nil
	}
	if err := l.control(ctx, l.cancel, nil); !errors.Is(err, errNotRunning) {
		return err
	}
	return nil
}

func (l *link) withControls() core.Link {
	if l.steer != nil {
		return steerable{l}
	}
	return l
}

// steerable is the link of a table that has a steer call.
type steerable struct{ *link }

func (s steerable) Steer(ctx context.Context, text string) error {
	return s.control(ctx, s.steer, &controlValues{answerValues: answerValues{Text: text}})
}

var errNotRunning = errors.New("the agent does not have the turn")

// control makes a call about the running turn. It never uses a value that named an earlier one.
func (l *link) control(ctx context.Context, call *mapping.Call, own *controlValues) error {
	awaited := slices.DeleteFunc(call.ReadsKept(), func(name string) bool { return slices.Contains(l.open.Keeps(), name) })
	var reached stage
	patience := keptWait
	if len(awaited) == 0 && !call.IsMessage() {
		patience = arrivalWait
	}
	waiting, stop := context.WithTimeout(ctx, patience)
	defer stop()
	l.await(waiting, func() bool {
		reached, awaited = l.stage, slices.DeleteFunc(awaited, l.keptInTurn)
		return reached >= over || reached == running && len(awaited) == 0 && (l.reply != nil || !call.IsMessage())
	})
	if reached == withdrawn || reached == unsent {
		return errNotRunning
	}
	for _, name := range awaited {
		if !l.namesSession(name) {
			return fmt.Errorf("the agent has not sent the value to keep as %q", name)
		}
	}
	if call.IsMessage() {
		return l.send(ctx, call, own)
	}
	return l.fetch(ctx, call, own)
}

// send makes a call that is a message on the run's WebSocket.
func (l *link) send(ctx context.Context, call *mapping.Call, own *controlValues) error {
	message, err := l.render(ctx, call, own)
	if err != nil {
		return err
	}
	l.mu.Lock()
	socket, _ := l.reply.(*upstreams.WebSocket)
	l.mu.Unlock()
	if socket == nil {
		return errors.New("the agent's WebSocket is not open")
	}
	return socket.WriteText(message.Body)
}

var (
	_ core.Steerer  = steerable{}
	_ core.Answerer = (*link)(nil)
)
