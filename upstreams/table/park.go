package table

import (
	"context"
	"errors"
	"slices"

	"github.com/dragoman/dragoman/core"
	"github.com/dragoman/dragoman/core/event"
	translator "github.com/dragoman/dragoman/translators/table"
)

// parker is the upstream of a table that answers with a request of its own, and so needs no open reply meanwhile.
type parker struct{ *upstream }

// parked is what a turn's next link needs. It is stored with the session while a question is open.
type parked struct {
	translator.Questions
	// Kept names the values that this turn has kept, as opposed to an earlier one.
	Kept []string `json:"kept,omitempty"`
}

func (p parker) Unpark(ctx context.Context, turn *core.Turn, _ core.Handle) (core.Link, error) {
	l := p.newLink(ctx, turn)
	if l.session.Parked == nil {
		return nil, errors.New("its configuration has changed since it asked")
	}
	l.earlier, l.carried, l.stage = l.session.Parked, l.session.Parked.Open, running
	l.decoder.Reopen(l.earlier.Questions)
	return l.withControls(), nil
}

// parked is nil while no question is open.
func (l *link) parked() *parked {
	questions := l.decoder.Questions()
	if len(questions.Open) == 0 {
		return nil
	}
	return &parked{questions, slices.DeleteFunc(slices.Clone(l.lasting), func(name string) bool { return !l.keptInTurn(name) })}
}

func (l *link) keptInTurn(name string) bool {
	return l.kept.IsNew(name) || l.earlier != nil && slices.Contains(l.earlier.Kept, name)
}

// said returns the messages since the user's last.
func (l *link) said() ([]event.Message, error) {
	all, err := l.turn.Messages(l.ctx)
	first := len(all)
	for first > 0 && all[first-1].Role != event.RoleUser {
		first--
	}
	return all[first:], err
}

var _ core.Parker = parker{}
