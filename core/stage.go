package core

import "slices"

// stage is where a run stands in its life on one replica. docs/architecture.md has the diagram.
type stage uint8

// The order matters: from stageStreaming on no link is to be waited for, and from stageClosing on the run is over.
const (
	// stageNew is a run that is being begun, or read back from the journal.
	stageNew stage = iota
	// stageConnecting waits for the agent to take the turn, or the answers.
	stageConnecting
	// stageReplaying reads the agent's replay after a takeover, to the end of the burst that passes
	// the log's end. An event of the core's before that would renumber the tail that was lost.
	stageReplaying
	// stageStreaming has a link to the agent.
	stageStreaming
	// stageParked waits for an answer, with no link and no goroutine. The store has all that it needs to go on.
	stageParked
	// stageClosing has its ending decided. Nothing from the agent counts any more.
	stageClosing
	// stageEnded has its ending stored and its session free.
	stageEnded
	// stageLost is left to another owner.
	stageLost
)

// moves lists where a run may go from each stage.
var moves = [...][]stage{
	stageNew:        {stageConnecting, stageReplaying, stageParked, stageClosing, stageLost},
	stageConnecting: {stageStreaming, stageClosing, stageLost},
	stageReplaying:  {stageStreaming, stageClosing, stageLost},
	stageStreaming:  {stageConnecting, stageParked, stageClosing, stageLost},
	stageParked:     {stageConnecting, stageClosing, stageLost},
	stageClosing:    {stageEnded, stageLost},
	stageEnded:      nil,
	stageLost:       nil,
}

// traceMove is set by tests, which see each move that is tried.
var traceMove func(from, to stage, allowed bool)

func (s stage) isLive() bool { return s < stageClosing }

// moveTo is the only writer of the stage. It reports whether the move was
// allowed, which is how a late ending, link or answer finds that it is late.
func (r *run) moveTo(next stage) bool {
	allowed := slices.Contains(moves[r.stage], next)
	if traceMove != nil {
		traceMove(r.stage, next, allowed)
	}
	if !allowed {
		return false
	}
	if r.stage == stageParked || next == stageParked {
		r.engine.runs.countParked(next == stageParked)
	}
	if r.stage = next; !next.isLive() {
		for _, t := range []*timer{&r.abandonTimer, &r.prompts.timer, &r.pause.timer, &r.link.silenceTimer} {
			t.stop()
		}
	}
	r.log.broadcast()
	return true
}

// state is the stage as clients know it.
func (r *run) state() State {
	switch {
	case r.stage == stageEnded:
		return stateOf(r.ending.Kind)
	case len(r.prompts.open) > 0:
		return StateAsking
	}
	return r.pause.phase
}
