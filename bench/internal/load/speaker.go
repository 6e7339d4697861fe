package load

import (
	"context"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/dragoman/dragoman/bench/internal/word"
	"github.com/dragoman/dragoman/internal/sim/wireagent"
)

// Speaker answers each prompt with the words that its plan orders.
type Speaker struct {
	// Late, if set, is told how far behind its schedule each paced word is written.
	Late func(time.Duration)

	serial   atomic.Int64
	barriers sync.Map // number to channel
}

// Barrier returns a number for a plan, and the function that lets the plan's streams go on.
func (s *Speaker) Barrier() (number int, release func()) {
	number, barrier := int(s.serial.Add(1)), make(chan struct{})
	s.barriers.Store(number, barrier)
	return number, sync.OnceFunc(func() { s.barriers.Delete(number); close(barrier) })
}

// Answer is a [wireagent.Script]. It does not replay, so a cut stream shows as a failure.
func (s *Speaker) Answer(request []byte) wireagent.Answer {
	plan := word.FindPlan(request)
	return wireagent.Answer{Prompt: plan.Prompt(), Play: func(ctx context.Context, _ bool, say wireagent.Say) []byte { return s.play(ctx, plan, say) }}
}

// play returns the words joined. A word that is late does not move the ones after it.
func (s *Speaker) play(ctx context.Context, plan word.Plan, say wireagent.Say) (answer []byte) {
	var due time.Time
	for i := range plan.Words {
		if i == plan.Lead {
			s.await(ctx, plan.Barrier)
			due = time.Now().Add(rand.N(plan.Every + 1))
		}
		if i >= plan.Lead && plan.Every > 0 {
			if time.Sleep(time.Until(due)); s.Late != nil {
				s.Late(time.Since(due))
			}
			due = due.Add(plan.Every)
		}
		now, start := time.Now(), len(answer)
		if answer = word.Append(answer, i, now); !say(answer[start:], now) {
			break
		}
	}
	return answer
}

func (s *Speaker) await(ctx context.Context, number int) {
	if barrier, standing := s.barriers.Load(number); standing {
		select {
		case <-barrier.(chan struct{}):
		case <-ctx.Done():
		}
	}
}
