package core

import "fmt"

var stageNames = [len(moves)]string{"new", "connecting", "replaying", "streaming", "parked", "closing", "ended", "lost"}

func nameMove(from, to stage) string { return stageNames[from] + " --> " + stageNames[to] }

// Only a run that is over may be asked for a move that the table lacks. In every test, any other is a bug.
func init() {
	traceMove = func(from, to stage, allowed bool) {
		if !allowed && from.isLive() {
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
