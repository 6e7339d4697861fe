package core

import (
	"slices"
	"time"

	"github.com/dragoman/dragoman/internal/base/clock"
)

const retirePoll = 100 * time.Millisecond

// Retire calls release once the runs that began with old, which
// [Engine.Configure] has replaced, are over, and at the latest in [Engine.Close].
func (e *Engine) Retire(old *Settings, release func()) {
	e.spawn(func() {
		defer release()
		// A start that has read the old settings is not live yet. It has at most callTimeout to become so.
		for giveUpAt := time.Now().Add(callTimeout); clock.Sleep(e.ctx, retirePoll) && e.runs.isStarting() && time.Now().Before(giveUpAt); {
		}
		for _, r := range slices.DeleteFunc(e.runs.all(), func(r *run) bool { return r.settings != old }) {
			<-r.ctx.Done() // which is after its cancel has reached the agent
		}
	})
}
