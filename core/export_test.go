package core

import (
	"fmt"
	"slices"
	"sync"
)

var stageNames = [len(moves)]string{"new", "connecting", "replaying", "streaming", "parked", "closing", "ended", "lost"}

var movesMade sync.Map

func nameMove(from, to stage) string { return stageNames[from] + " --> " + stageNames[to] }

// Only a run that is over may be asked for a move that the table lacks. In every test, any other is a bug.
func init() {
	traceMove = func(from, to stage, allowed bool) {
		if allowed {
			movesMade.Store(nameMove(from, to), true)
		} else if from.isLive() {
			panic(fmt.Sprint("a move that is not allowed: ", nameMove(from, to)))
		}
	}
}

// Moves lists the table as the lines of a diagram.
func Moves() (all []string) {
	for from, next := range moves {
		for _, to := range next {
			all = append(all, nameMove(stage(from), to))
		}
	}
	return all
}

// MovesNeverMade lists those that no test has made so far.
func MovesNeverMade() []string {
	return slices.DeleteFunc(Moves(), func(move string) bool {
		_, made := movesMade.Load(move)
		return made
	})
}
