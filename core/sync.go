package core

import "context"

// followedEvery is the least time between commits for a follower's shaped watchers, in milliseconds.
const followedEvery = 20

// sync answers a follower once there is something that it lacks.
func (l *runLog) sync(ctx context.Context, f follow) reply {
	l.followers++
	defer func() {
		if l.followers--; l.followers == 0 {
			l.followedAt = nowMillis()
			l.unwatched()
		}
	}()
	// A follower that has not read this owner's fence may hold a tail that is void.
	if f.Position < l.fence {
		return reply{State: l.run.state(), Behind: true}
	}
	l.awaitFor(ctx, syncWait, func() bool { return l.hasNewsFor(f) })
	answer := reply{State: l.run.state(), Stored: l.stored, Position: l.storedPosition, Horizon: l.horizon}
	upTo := l.stored
	if f.Live {
		upTo = max(upTo, l.visible(false))
	}
	if answer.Behind = f.End < l.base || l.stored-f.End > spillAt; !answer.Behind && f.End < upTo {
		answer.Records = append(answer.Records, l.window[f.End-l.base:upTo-l.base]...)
	}
	return answer
}

// hasNewsFor also asks for the commit that a follower's shaped watchers wait for.
func (l *runLog) hasNewsFor(f follow) bool {
	// Their last window closes at most one window after the last event.
	settled := l.lastEvent + shapeWindow
	switch {
	case l.ended || l.stored > f.Stored || f.Live && l.visible(false) > f.End:
		return true
	case !f.Shaped:
	case f.Horizon < f.Due && l.horizon >= f.Due, f.Horizon < settled && l.horizon >= settled:
		return true
	case l.urgent:
		l.commitBy(0)
	case l.stored < l.end() || f.Horizon < f.Due:
		l.commitBy(max(f.Due, l.lastCommit+followedEvery))
	case f.Horizon < settled:
		l.commitBy(settled)
	}
	return false
}
